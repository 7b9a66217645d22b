"""The function that does each kind of job that the queue asks for."""

from peerd.download.delivery import Delivery
from peerd.download.disk.writer import Writer
from peerd.download.driver import Workers
from peerd.download.fetcher import Fetcher
from peerd.download.folder_contents import FolderContents
from peerd.download.queue import folder_jobs, jobs
from peerd.download.remote_folders import RemoteFolders
from peerd.download.sources import Sources


def workers(
    sources: Sources,
    remote: RemoteFolders,
    contents: FolderContents,
    fetcher: Fetcher,
    writer: Writer,
    delivery: Delivery,
) -> Workers:
    """The jobs are listed in the order in which a download needs them."""
    return {
        jobs.FindOffers: sources.find,
        jobs.Open: writer.open,
        jobs.Admit: fetcher.admit,
        jobs.FetchList: fetcher.fetch_list,
        jobs.CheckPieces: writer.check_pieces,
        jobs.Pull: fetcher.pull,
        jobs.Probe: fetcher.probe,
        jobs.Verify: writer.verify,
        jobs.Blame: delivery.blame,
        jobs.ScanFile: delivery.scan,
        jobs.Deliver: delivery.deliver,
        jobs.Close: writer.close,
        jobs.Discard: writer.discard,
        folder_jobs.FindFolder: remote.find,
        folder_jobs.ListFolder: remote.store,
        folder_jobs.CountFiles: contents.count,
        folder_jobs.NextFiles: contents.next_files,
        folder_jobs.FindHolders: contents.find_holders,
        jobs.PullBatch: fetcher.pull_batch,
        folder_jobs.ScanBatch: delivery.scan_batch,
        folder_jobs.DeliverBatch: delivery.deliver_batch,
        folder_jobs.Settle: contents.settle,
    }
