"""Who does which of the machine's jobs."""

from peerd.download.driver import Workers
from peerd.download.fetching import Fetcher
from peerd.download.finding import Finder
from peerd.download.folder.batches import BatchFetcher
from peerd.download.folder.delivering import BatchDeliverer
from peerd.download.folder.listing import Lister
from peerd.download.folder.planning import Planner
from peerd.download.judging import Judge
from peerd.download.machine import folder_jobs, jobs
from peerd.download.storage import Storage


def of_files(finder: Finder, fetcher: Fetcher, storage: Storage, judge: Judge) -> Workers:
    return {
        jobs.Search: finder.find,
        jobs.Open: storage.open,
        jobs.Admit: fetcher.admit,
        jobs.FetchList: fetcher.fetch_list,
        jobs.CheckPieces: storage.check_pieces,
        jobs.Pull: fetcher.pull,
        jobs.Probe: fetcher.probe,
        jobs.Verify: storage.verify,
        jobs.Blame: judge.blame,
        jobs.Scan: judge.scan,
        jobs.Deliver: judge.deliver,
        jobs.Close: storage.close,
        jobs.Discard: storage.discard,
    }


def of_folders(lister: Lister, planner: Planner, batches: BatchFetcher, deliverer: BatchDeliverer) -> Workers:
    return {
        folder_jobs.FindFolder: lister.find,
        folder_jobs.ListFolder: lister.store,
        folder_jobs.Count: planner.count,
        folder_jobs.NextFiles: planner.next_files,
        folder_jobs.Settle: planner.settle,
        folder_jobs.FetchBatch: batches.fetch,
        folder_jobs.DeliverBatch: deliverer.deliver,
    }
