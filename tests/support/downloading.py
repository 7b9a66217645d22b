"""The download queue in virtual time, among made-up providers and on a made-up disk.

A job is a generator. It yields seconds to wait or progress to report, and returns its last event.
"""

import heapq
import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import count
from random import Random

from peerd.base.limits import MIB
from peerd.download.queue import folder_jobs, jobs
from peerd.download.queue.context import Policy
from peerd.download.queue.jobs import GatePass, Job
from peerd.download.queue.queue import Queue
from peerd.download.queue.record import DownloadRecord, DownloadRequest
from peerd.protocol.listing import ListedFile
from peerd.protocol.messages import Offer
from peerd.protocol.pieces import Layout
from peerd.search.findings import Candidate
from peerd.store.rows import Counts

TRUE_LIST, FALSE_LIST = "1" * 64, "2" * 64
CHEATS = ("wrong pieces", "unsigned list", "false list")


@dataclass
class Provider:
    id: str
    kind: str = "honest"
    files: dict[str, Offer] = field(default_factory=dict)
    state: str = "up"  # or down, which refuses connections; frozen, which answers nothing; busy; or mute
    rate: float = 50e6
    life: int = 0  # a connection ends with the life in which it was made
    pieces_sent: int = 0

    def hold(self, offer):
        self.files[offer.name] = (
            offer.model_copy(update={"pieces": FALSE_LIST}) if self.kind == "false list" else offer
        )

    def become(self, state):
        self.life += state == "down"
        self.state = state


class Simulation:
    def __init__(self, seed, parallel=3, providers=3, stall=30.0):
        self.rng, self.now = Random(seed), 0.0
        self.policy = Policy(
            parallel,
            providers,
            stall,
            lambda peers: self.rng.choice(sorted(peers)),
            lambda _: "it is offline",
        )
        self.providers = {}
        self.polluted = set()
        self.partials = {}  # by hash: what each piece holds, "right", "wrong" or "damaged"
        self.placed, self.stored, self.verdicts = {}, {}, []
        self.listings = {}  # by download: each file of its folder, and its state
        self.cancelled = set()
        self.has_room, self.fault_rate = True, 0.0
        self.started = Counter()
        self._agenda, self._serial = [], count()
        self._boot()

    def _boot(self):
        self.queue, self.running, self.open = Queue(self.policy), {}, {}
        for document in list(self.stored.values()):
            self._act(self.queue.add(DownloadRecord.model_validate_json(document), self.now, restored=True))
        keep = {
            file.sha256
            for each in self.queue.downloads.values()
            for file in each.record.files
            if not file.finished
        }
        for key, each in self.queue.downloads.items():
            keep |= {member.file.sha256 for member in self._queued(key) if not each.finished}
        self.partials = {sha256: pieces for sha256, pieces in self.partials.items() if sha256 in keep}

    # What can happen

    def version(self, name, size, *, polluted=False):
        offer = Offer(name=name, sha256=self.rng.randbytes(32).hex(), size=size, pieces=TRUE_LIST)
        self.polluted |= {offer.sha256} if polluted else set()
        return offer

    def provider(self, *offers, **traits):
        provider = Provider(f"peer-{len(self.providers)}", **traits)
        self.providers[provider.id] = provider
        for offer in offers:
            provider.hold(offer)
        self.announce(provider)
        return provider

    def announce(self, provider):
        for file in list(self.queue.seeking()):
            self._act(self.queue.hear_of(file, provider.id, self.now))

    def get(self, *names, **request):
        key = f"download-{next(self._serial)}"
        record = DownloadRecord.new(key, [DownloadRequest(name=name, **request) for name in names])
        self.stored[key] = record.model_dump_json()
        self._act(self.queue.add(record, self.now))
        return key

    def get_folder(self, **request):
        key = f"download-{next(self._serial)}"
        record = DownloadRecord.of_folder(key, DownloadRequest(name="folder", **request), None)
        self.stored[key] = record.model_dump_json()
        self._act(self.queue.add(record, self.now))
        return key

    def set_paused(self, key, paused):
        self._act(self.queue.set_paused([self.queue.downloads[key]], paused, self.now))

    def file(self, key):
        return self.queue.downloads[key].current

    def cancel(self, key):
        self.cancelled.add(key)
        self._act(self.queue.cancel(self.queue.downloads[key], self.now))

    def crash(self):
        self._boot()

    def damage(self):
        """Damage a piece on the disk. A lone provider's are spared, since they are hashed from memory."""
        pieces = [(sha256, piece) for sha256, held in self.partials.items() for piece in held]
        if pieces := [each for each in pieces if self.open.get(each[0], "closed") is not None]:
            sha256, piece = self.rng.choice(pieces)
            if not any(isinstance(job, (jobs.ScanFile, jobs.Deliver)) for job in self.running):
                self.partials[sha256][piece] = "damaged"

    def run(self, seconds, until=lambda: False):
        end, steps = self.now + seconds, 0
        while not until():
            job_at = self._agenda[0][0] if self._agenda else math.inf
            if (soonest := min(job_at, self.queue.wake_at)) > end:
                self.now = end
                return
            steps = steps + 1 if soonest <= self.now else 0
            assert steps < 10_000, "the machine spins"
            self.now = max(self.now, soonest)
            if job_at == soonest:
                self._step(heapq.heappop(self._agenda)[2])
            else:
                self._act(self.queue.tick(self.now))

    def finish(self, seconds=3600):
        self.run(seconds, until=lambda: not self.queue.unfinished and not self.running)
        assert not self.queue.unfinished, [
            each.record for each in self.queue.downloads.values() if not each.finished
        ]

    # Driving the queue

    def _act(self, actions):
        for action in actions:
            if isinstance(action, Job):
                self.started[type(action)] += 1
                self.running[action] = self._work(action)
                self._schedule(action, 0)
            elif isinstance(action, jobs.Stop):
                assert not isinstance(
                    action.job,
                    (
                        jobs.Deliver,
                        jobs.Blame,
                        jobs.Close,
                        jobs.Discard,
                        jobs.Save,
                        folder_jobs.DeliverBatch,
                        folder_jobs.Settle,
                    ),
                )
                self.running.pop(action.job).close()
            elif action.state in ("done", "refused", "failed") and self.started[jobs.Save]:
                stored = DownloadRecord.model_validate_json(self.stored[action.download])
                assert all(file.finished for file in stored.files or [stored.folder])

    def _schedule(self, job, seconds):
        heapq.heappush(self._agenda, (self.now + seconds, next(self._serial), job))

    def _step(self, job):
        while job in self.running:
            try:
                step = next(self.running[job])
            except StopIteration as end:
                del self.running[job]
                self._act(self.queue.handle(job, end.value, self.now))
            else:
                if isinstance(step, jobs.Event):
                    work = self.running[job]
                    self._act(self.queue.handle(job, step, self.now))
                    assert self.running.get(job, work) is work
                else:
                    self._schedule(job, step)
                    return

    def _work(self, job):
        # The disk takes these in the order in which they were asked for, and they cannot fail.
        match job:
            case jobs.Save(download, document):
                self.stored[download] = document
            case jobs.Close(sha256):
                self.open.pop(sha256, None)
            case jobs.Discard(sha256):
                assert sha256 not in self.open
                self.partials.pop(sha256, None)
            case jobs.Blame(_, cheat):
                self.verdicts.append((cheat.provider, cheat.offer.sha256, False))
            case folder_jobs.Settle(download, outcomes):
                self._settle(download, outcomes)
            case _:
                if isinstance(job, jobs.Open):
                    assert job.offer.sha256 not in self.open, "two downloads have one partial file"
                    self.open[job.offer.sha256] = None
                yield self._moment()
                if self.rng.random() < self.fault_rate:
                    return jobs.Fault("the disk is failing")
                return (yield from getattr(self, f"_{type(job).__name__.lower()}")(job))
        yield self._moment()
        return jobs.Succeeded()

    def _moment(self):
        return self.rng.choice([0, 0.001, 0.01, self.rng.random() / 5])

    def _findoffers(self, job):
        asked = [each for each in self.providers.values() if job.request.provider in (None, each.id)]
        if partial := job.avoid is not None and len(asked) > 1:
            asked = [self.rng.choice([each for each in asked if each.id not in job.avoid] or asked)]
        yield 8 if any(each.state == "frozen" for each in asked) else 0
        there = [each for each in asked if each.state not in ("down", "frozen")]
        found = [
            Candidate(each.id, offer)
            for each in there
            for offer in each.files.values()
            if offer.sha256 in (job.sha256, job.request.sha256)
            or (not job.request.sha256 and offer.name == (job.title or job.request.name))
        ]
        answered = {each.id for each in there}
        return jobs.OffersFound(found, {}, answered, {each.id for each in asked} - answered, (), partial)

    def _open(self, job):
        yield 0
        if self.placed.get(job.name) == job.offer.sha256 and not job.in_a_folder:
            return jobs.AlreadyHere(job.name)
        if not self.has_room:
            return jobs.NoRoom("the disk is full")
        return jobs.Opened(bool(self.partials.setdefault(job.offer.sha256, {})))

    def _reach(self, provider):
        """Returns why a call to it fails, if it does."""
        if provider.state == "frozen":
            yield 8
        return jobs.Failed("it does not answer") if provider.state in ("down", "frozen") else None

    def _admit(self, job):
        provider = self.providers[job.candidate.provider]
        wanted = {each.sha256 for each in job.batch}
        offers = [each for each in provider.files.values() if each.sha256 in wanted]
        if failure := (yield from self._reach(provider)):
            return failure
        return jobs.Admitted(GatePass(), offers) if offers or not wanted else jobs.Succeeded()

    def _probe(self, job):
        return (yield from self._reach(self.providers[job.provider])) or jobs.Succeeded()

    def _send(self, candidate, size):
        """Returns why the bytes did not come, if they did not."""
        provider, life = self.providers[candidate.provider], self.providers[candidate.provider].life
        while True:
            if provider.state == "down" or provider.life != life:
                return jobs.Failed("the connection broke off")
            if provider.state == "busy":
                return jobs.ProviderBusy()
            if provider.state == "up":
                if candidate.offer not in provider.files.values():
                    return jobs.Failed("the file was withdrawn")
                portion = min(size, max(1, int(provider.rate)))
                yield portion / provider.rate
                yield jobs.Flow(portion)
                if not (size := size - portion):
                    return None
            else:
                yield 1

    def _fetchlist(self, job):
        if failure := (yield from self._send(job.candidate, 32)):
            return failure
        if self.providers[job.candidate.provider].kind == "unsigned list":
            return jobs.Cheated("its piece list is not the one that it signed")
        return jobs.Listed(job.candidate.offer.pieces.encode())

    def _fitting(self, sha256):
        return "wrong" if self.open[sha256] == FALSE_LIST.encode() else "right"

    def _checkpieces(self, job):
        self.open[job.sha256] = job.digests
        held = self.partials[job.sha256]
        for piece in sorted(held):
            yield self._moment() / 10
            if held[piece] == self._fitting(job.sha256):
                yield jobs.Piece(piece)
        return jobs.Succeeded()

    def _pull(self, job):
        provider, offer = self.providers[job.candidate.provider], job.candidate.offer
        content = "wrong" if provider.kind in CHEATS else "right"
        for piece in job.run:
            if failure := (yield from self._send(job.candidate, Layout(offer.size).length(piece))):
                return failure
            if self.open[offer.sha256] is not None and content != self._fitting(offer.sha256):
                return jobs.Cheated(f"piece {piece} does not fit the list that it signed")
            provider.pieces_sent += 1
            self.partials[offer.sha256][piece] = content
            yield jobs.Piece(piece)
        return jobs.Succeeded()

    def _verify(self, job):
        yield 0
        held = self.partials[job.sha256]
        if set(held.values()) <= {"right"}:
            return jobs.Succeeded()
        if self.open[job.sha256] is not None and (
            bad := [piece for piece in held if held[piece] != self._fitting(job.sha256)]
        ):
            return jobs.Damaged(bad)
        return jobs.WrongHash()

    def _scanfile(self, job):
        yield self.rng.choice([0, 0, 20])
        good = job.sha256 not in self.polluted
        return jobs.Scanned(good, "good" if good else "bad")

    def _deliver(self, job):
        offer = job.senders[0].offer
        assert self.partials[offer.sha256] == dict.fromkeys(range(Layout(offer.size).count), "right")
        self.verdicts += [(each.provider, offer.sha256, job.scan.good) for each in job.senders]
        yield self._moment()
        if job.scan.good:
            self.placed[job.name] = offer.sha256
        yield self._moment()
        return jobs.Delivered(job.name)

    # Folders. The first provider's files are the only one.

    def _queued(self, download):
        return [member for member, state in self.listings.get(download, {}).items() if state == "queued"]

    def _settle(self, download, outcomes):
        members = {member.number: member for member in self.listings[download]}
        self.listings[download] |= {members[each.number]: each.state for each in outcomes}

    def _findfolder(self, job):
        yield 0
        return folder_jobs.FolderFound("peer-0", "folder")

    def _listfolder(self, job):
        if failure := (yield from self._reach(provider := self.providers[job.source.provider])):
            return failure
        files = [
            ListedFile(each.name, each.sha256, each.size, each.pieces, 0, 1)
            for each in provider.files.values()
        ]
        self.listings[job.source.download] = dict.fromkeys(
            map(folder_jobs.FolderEntry.of, count(1), files), "queued"
        )
        return (yield from self._countfiles(job))

    def _countfiles(self, job):
        yield 0
        counts = {}
        for member, state in self.listings[job.source.download].items():
            files, size = counts.get(state, (0, 0))
            counts[state] = Counts(files + 1, size + member.file.size)
        return folder_jobs.Counted(counts, [], "folder", "folder")

    def _nextfiles(self, job):
        yield 0
        members = [each for each in self._queued(job.source.download) if each.number > job.after][:4]
        here = [each for each in members if self.placed.get(each.file.name) == each.file.sha256]
        self._settle(job.source.download, settled := [each.outcome("done") for each in here])
        wanted = [each for each in members if each not in here]
        return folder_jobs.Upcoming(wanted, settled, members[-1].number if members else None)

    def _findholders(self, job):
        yield 0
        wanted = {each.sha256 for each in job.wanted}
        held = {
            key: wanted & {file.sha256 for file in each.files.values()}
            for key, each in self.providers.items()
        }
        others = (key for key in held if key != job.source.provider)
        return folder_jobs.Holders(
            [key for key in others if len(held[key]) >= (len(wanted) if job.of_all else 1)]
        )

    def _pullbatch(self, job):
        for offer in job.batch:
            if failure := (yield from self._send(Candidate(job.provider, offer), offer.size)):
                return failure
            if self.providers[job.provider].kind in CHEATS:
                return jobs.Cheated("its bytes do not have the hash that it offered", offer)
            yield jobs.SmallFiles([(offer, b"")])
        return jobs.Succeeded()

    def _scanbatch(self, job):
        yield 0
        goods = [each.entry.file.sha256 not in self.polluted for each in job.files]
        return folder_jobs.BatchScanned("", [jobs.Scanned(good, "good" if good else "bad") for good in goods])

    def _deliverbatch(self, job):
        outcomes = list(job.given_up)
        for (member, sender, _), scan in zip(job.files, job.scanned.scans, strict=True):
            self.verdicts.append((sender.provider, sender.offer.sha256, scan.good))
            self.placed |= {member.file.name: member.file.sha256} if scan.good else {}
            outcomes.append(member.outcome("done" if scan.good else "refused"))
        yield self._moment()
        self._settle(job.source.download, outcomes)
        return folder_jobs.Settled(outcomes)


SIZES = [0, 1000, MIB, 3 * MIB + 1, 9 * MIB, 24 * MIB]
