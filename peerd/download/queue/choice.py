"""Which offer a download takes, and when no offer is left to wait for.

A *version* is one content under the wanted name. A download takes any version until bytes have come or it
has had to wait. Then it is *committed* to that version, from any provider, and a stranger's other bytes do
not replace it. But a download that was asked for by name follows its own provider to a new version.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from peerd.base.errors import NotFound, PeerdError
from peerd.download.queue import reasons
from peerd.download.queue.context import Context
from peerd.download.queue.jobs import FindOffers, OffersFound
from peerd.download.queue.record import Attempt, AttemptOutcome, FileRecord, FoundBad, ListedRequest, RuledOut
from peerd.download.queue.transfer import STRIKES
from peerd.protocol.messages import Offer
from peerd.protocol.pieces import Layout
from peerd.search.findings import Candidate

_KEPT_OFFERS = 20  # of those that were ruled out
_PIECES_EACH = 2  # a provider is worth adding only if so many pieces are left for it
_LONGEST_REST = 120.0  # seconds for which a failing provider is not asked
# Seconds that a download with no known offer keeps looking after a restart, while peers are found again.
PATIENCE_AFTER_A_RESTART = 600.0


def worth_asking(offer: Offer, most: int) -> int:
    """How many providers a file starts with."""
    return max(1, min(most, Layout(offer.size).count // _PIECES_EACH))


def same_spelling(first: str, second: str) -> bool:
    return unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)


def same_pieces(first: Offer, second: Offer) -> bool:
    return (first.sha256, first.size, first.pieces) == (second.sha256, second.size, second.pieces)


class Choice:
    def __init__(
        self, record: FileRecord, context: Context, *, restored_at: float | None, listed: Candidate | None
    ) -> None:
        self.found = OffersFound()
        self._is_listed = isinstance(record.wish, ListedRequest)
        self.is_tentative = self._is_listed  # the version has just been chosen, and none of it has come
        self._committed = restored_at is not None
        record.offered_by = record.offered_by or list(record.providers)  # the first release had no such field
        self._record = record
        self._context = context
        self._listed = listed  # only the first search relies on it, since it may go stale
        self._patient_until = -math.inf if restored_at is None else restored_at + PATIENCE_AFTER_A_RESTART
        self._too_large: dict[tuple[str, int], str] = {}  # by hash and size: why that version does not fit
        self._fruitless: Counter[str] = Counter()  # each provider's tries in a row that brought no bytes
        self._refusals: Counter[str] = Counter()
        self._resting_until: dict[str, float] = {}
        # The providers and hashes that may still be delivered. A hash is None if only a summary hints at it.
        self._hopes: set[tuple[str, str | None]] = {
            *((each, self.version) for each in (*record.providers, *record.offered_by)),
            *((each.peer, each.sha256) for each in record.attempts),
        }

    @property
    def version(self) -> str | None:
        """The hash of the version that has been chosen, unless that was rejected or does not fit."""
        record = self._record
        if record.size is None or record.sha256 in record.rejected:
            return None
        return None if (record.sha256, record.size) in self._too_large else record.sha256

    @property
    def awaited(self) -> set[str]:
        """The providers that may yet deliver the chosen version or, if there are none, any version."""
        too_large = {sha256 for sha256, _ in self._too_large}
        hopes = {each for each in self._hopes if each[1] not in too_large and not self._is_spent(*each)}
        of_this_version = {provider for provider, sha256 in hopes if sha256 == self.version}
        return of_this_version or {provider for provider, _ in hopes}

    def search(self, now: float, *, quick: bool) -> FindOffers:
        record = self._record
        tried = {each.peer for each in record.attempts} | self._context.failing(now)
        title = None if record.size is None else record.name
        avoid = tried if quick and not self.version else None
        listed, self._listed = self._listed, None
        known_to = tuple(record.offered_by) if record.restricted else ()
        return FindOffers(record.wish, title, self.version, self.awaited, avoid, listed, known_to)

    def learn(self, found: OffersFound) -> None:
        self.found = found
        self._hopes -= {(provider, offer.sha256) for provider, offer in found.ruled_out}
        self._hopes -= {(each, None) for each in found.answered}
        if self._is_listed:  # a folder does not wait for a file that its provider has withdrawn
            self._hopes -= {(each, self.version) for each in found.answered}
        if self._record.size is None and not found.ruled_out:
            self._hopes |= {(each, None) for each in found.probable}
        self._hopes |= {(each.provider, each.offer.sha256) for each in self._usable()}

    def providers(self, now: float) -> list[Candidate]:
        """The providers to start with: the trust scheme's pick, then others that signed the same pieces."""
        usable, due = self._usable(), self._due()
        ready = self._rested(due, now)
        if not ready and self._is_open(due):
            ready = self._rested(usable, now)
        if not ready:
            return []
        chosen = [self._pick(ready, now)]
        while len(chosen) < worth_asking(chosen[0].offer, self._context.policy.providers):
            taken = {each.provider for each in chosen} | self._context.failing(now)
            if not (helper := self.helper(chosen[0].offer, taken, now)):
                break
            chosen.append(helper)
        return chosen

    def namesakes(self, chosen: Candidate) -> list[Offer]:
        """The chosen provider's different files of that name, if the request does not say which is meant."""
        if self._record.wish.sha256 or chosen.offer.sha256 == self.version:
            return []
        due = self._due()
        theirs = {
            each.offer.sha256: each.offer
            for each in (due if chosen in due else self._usable())
            if each.provider == chosen.provider and same_spelling(each.offer.name, chosen.offer.name)
        }
        return list(theirs.values()) if len(theirs) > 1 else []

    def helper(self, offer: Offer, taken: Collection[str], now: float) -> Candidate | None:
        others = [each for each in self._rested(self._usable(), now) if each.provider not in taken]
        fitting = [each for each in others if same_pieces(each.offer, offer)]
        return self._pick(fitting, now) if fitting else None

    def next_try(self) -> float | None:
        """When a provider that has failed, and still makes its offer, may be tried again."""
        due = self._due()
        waiting = self._usable() if self._is_open(due) else due
        return min((self._resting_until.get(each.provider, 0.0) for each in waiting), default=None)

    def has_rivals(self) -> bool:
        return self.version is not None and any(each.offer.sha256 != self.version for each in self._usable())

    def dead_end(self, now: float) -> PeerdError | None:
        """The error with which the download ends, or None while there is something to wait for."""
        record, refusals = self._record, self.found.ruled_out.values()
        if self.awaited or (self._too_large and self._committed):
            return None
        if self._too_large:
            return reasons.never_fits(next(iter(self._too_large.values())))
        if self._is_listed and not refusals and all(each.outcome == "failed" for each in record.attempts):
            return NotFound(reasons.WITHDRAWN)
        offers = list(self.found.ruled_out)[:_KEPT_OFFERS]
        record.ruled_out = [RuledOut(peer=peer, offer=offer) for peer, offer in offers]
        if record.attempts:
            return reasons.undelivered(record.attempts, refusals)
        if refusals:
            return reasons.ruled_out(refusals)
        return None if now < self._patient_until else reasons.not_offered(record.wish, self.found.silent)

    def strikes(self, provider: str) -> int:
        return self._fruitless[provider]

    # What came of an offer

    def take(self, chosen: Sequence[Candidate]) -> None:
        record, offer = self._record, chosen[0].offer
        record.providers = [each.provider for each in chosen]
        if offer.sha256 != self.version:  # the same bytes keep their name, whoever sends them
            record.name, record.sha256, record.received = offer.name, offer.sha256, 0
            record.offered_in, record.restricted, self.is_tentative = offer.folder, offer.restricted, True
            record.offered_by = sorted({each.provider for each in self._usable() if self._is_the_same(each)})
        record.size, record.pieces = offer.size, offer.pieces
        self.note_found_bad([each for each in record.found_bad if each.sha256 == offer.sha256])

    def note_found_bad(self, files: Sequence[FoundBad]) -> None:
        if not self._is_listed:  # a folder counts as one, so its files keep what is known of all of it
            self._record.found_bad = list(files)

    def note_wait(self) -> str | None:
        """Note that the download waits. Returns why a version did not fit on the disk, if one did not."""
        lack_of_room = next(iter(self._too_large.values()), None)
        self._too_large.clear()
        self._committed, self.is_tentative = True, lack_of_room is not None
        return lack_of_room

    def note_gain(self, candidate: Candidate) -> None:
        provider = candidate.provider
        if provider not in self._record.offered_by and self._is_the_same(candidate):
            self._record.offered_by.append(provider)
        self._committed, self.is_tentative = True, False
        del self._fruitless[provider], self._refusals[provider]

    def note_failure(self, candidate: Candidate, cause: str, now: float, *, gained: bool) -> None:
        provider = candidate.provider
        if not gained:
            self._fruitless[provider] += 1
            rest = min(_LONGEST_REST, 0.25 * 2 ** min(self._fruitless[provider], 20))
            self._resting_until[provider] = now + rest
        self._context.note_outcome(provider, now, failed=True)
        self.note_attempt(candidate, "failed", cause)

    def note_refusal(self, candidate: Candidate, cause: str, now: float, *, by_us: bool) -> None:
        """A provider forgets whom it has admitted when it restarts, so a committed download asks again."""
        self._refusals[candidate.provider] += 1
        if by_us or not self._committed or self._refusals[candidate.provider] >= STRIKES:
            self.note_attempt(candidate, "refused", cause)
        else:
            self.note_failure(candidate, cause, now, gained=False)

    def note_too_large(self, offer: Offer, cause: str) -> None:
        """Only this offer is ruled out: its size is a mere claim, and another version may fit."""
        self._too_large[offer.sha256, offer.size] = cause

    def note_attempt(self, candidate: Candidate, outcome: AttemptOutcome, detail: str) -> None:
        """Only a provider's last failure is kept, since a download may be tried without end."""
        attempts, peer = self._record.attempts, candidate.provider
        if outcome == "failed":
            attempts[:] = [each for each in attempts if (each.peer, each.outcome) != (peer, "failed")]
        attempts.append(Attempt(peer=peer, sha256=candidate.offer.sha256, outcome=outcome, detail=detail))

    def note_return(self, provider: str, now: float) -> None:
        if provider in self._resting_until:
            self._resting_until[provider] = min(self._resting_until[provider], now + 5)

    def _is_the_same(self, candidate: Candidate) -> bool:
        """Whether the offer has the chosen version's bytes and name."""
        record, offer = self._record, candidate.offer
        return offer.sha256 == record.sha256 and same_spelling(offer.name, record.name or "")

    def _is_spent(self, provider: str, sha256: str | None) -> bool:
        theirs = [each for each in self._record.attempts if each.peer == provider]
        return (
            sha256 in self._record.rejected
            or any(each.sha256 == sha256 and each.outcome in ("bad", "refused") for each in theirs)
            or sum(each.outcome == "bad" for each in theirs) >= STRIKES  # a polluter can invent versions
        )

    def _usable(self) -> list[Candidate]:
        return [
            each
            for each in self.found.candidates
            if not self._is_spent(each.provider, each.offer.sha256)
            and (each.offer.sha256, each.offer.size) not in self._too_large
        ]

    def _due(self) -> list[Candidate]:
        """The offers of the chosen version, or of its successor at the download's own provider."""
        record, usable = self._record, self._usable()
        if self.version is None:
            return usable
        same = [each for each in usable if each.offer.sha256 == self.version]
        own = [
            each
            for each in usable
            # guard: no stranger's version
            if each.provider in record.offered_by
            if same_spelling(each.offer.name, record.name or "")
            and record.offered_in in ("", each.offer.folder)  # another album's 01.flac is no new version
        ]
        superseded = own and not record.wish.sha256 and not any(each in same for each in own)
        return own if superseded else same

    def _is_open(self, due: Sequence[Candidate]) -> bool:
        """Whether another version may replace the chosen one: at first, or once all its providers failed."""
        struck_out = {each.provider for each in due if self._fruitless[each.provider] >= STRIKES}
        return not self._committed or all(
            each in struck_out
            or self._is_spent(each, self.version)
            or (each, self.version) not in self._hopes
            for each in self._record.offered_by
        )

    def _rested(self, candidates: Sequence[Candidate], now: float) -> list[Candidate]:
        return [each for each in candidates if self._resting_until.get(each.provider, 0.0) <= now]

    def _pick(self, candidates: list[Candidate], now: float) -> Candidate:
        record, failing = self._record, self._context.failing(now)
        for preferred in (
            lambda each: each.provider not in failing,
            lambda each: each.offer.pieces == record.pieces,  # the list that our pieces were checked by
            lambda each: same_spelling(each.offer.name, record.name or ""),  # `A.txt`, and not `a.txt`
        ):
            candidates = list(filter(preferred, candidates)) or candidates
        offers = dict(candidates)
        if len(offers) == 1:
            return candidates[0]
        provider = self._context.policy.pick(offers)
        return Candidate(provider, offers[provider])
