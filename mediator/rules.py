"""The trust rules of Shin and Rhee, "A New Reputation System for Reducing the Liars in P2P". No I/O.

`Paper` is the paper as written. It locks honest users out: newcomers are refused by every well-rated
provider, one bad verdict among three friends makes the next rater a liar on every download, and
downloading alone wears trust away. And one rater can ruin a provider by repeating itself.
`Fair` mends those four things.

Both judge a verdict by a majority, which turns over when most raters lie. So `Fair` can be given anchors:
pre-trusted peers. A rater then weighs only as far as it has agreed with them, or with raters that weigh.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Mapping, MutableMapping
from dataclasses import dataclass, field
from typing import NamedTuple

GOOD, BAD = 1, -1
LEAST_FILES = 100
JURY = 3  # how many other raters `Fair` needs before it judges a verdict
# How much of one rater's verdicts on one provider `Fair` counts. With these bounds, it takes five keys to get
# a newcomer refused at the gates.
MOST_POINTS = 2.0  # for good points and for bad points separately
MOST_JUDGED = 3  # verdicts that are compared with the majority
# Hearsay brings a provider's bad points up to this share of its good ones, and so gets no one refused.
HEARSAY = 0.5

QUORUM = 2.0  # the weight by which a jury must lean to one side. It is also an anchor's weight
FULL_AGREEMENT = 4  # gives a rater the weight 1. No more is kept, so that no one can save up for lies
DISAGREEMENT = 2  # agreements that one disagreement undoes, so that lying half of the time earns no weight


class Transfer(NamedTuple):
    id: str
    requester: str
    provider: str
    confirmed: bool = True  # the provider has said that it sent the file


@dataclass(slots=True)
class Account:
    good: float = 10.0  # GR in the paper
    bad: float = 1.0  # BR in the paper
    files: int = LEAST_FILES  # fn in the paper
    last_verdict: int = 0  # the latest verdict that this peer received
    agreement: int = 0  # of its verdicts with weighted juries. Below 0 it is a known liar

    @property
    def trust(self) -> float:
        """The paper's TP, with β = 1."""
        return (self.good - self.bad) / (self.good + self.bad)

    def credit(self, verdict: int, points: float) -> None:
        if verdict == GOOD:
            # Under `Paper`, GR may have shrunk below the points that a correction takes back.
            self.good = max(0.0, self.good + points)
        else:
            self.bad += points

    def note_judgement(self, *, agreed: bool, times: int = 1) -> None:
        """A weighted jury has judged one of this peer's verdicts. `times` is -1 to take that back."""
        self.credit(GOOD if agreed else BAD, times)
        agreement = self.agreement + times * (1 if agreed else -DISAGREEMENT)
        self.agreement = max(-FULL_AGREEMENT, min(agreement, FULL_AGREEMENT))


@dataclass(slots=True)
class Tally:
    """All that one rater has said of one provider, as `Fair` keeps it."""

    verdicts: int = 0
    good: float = 0.0  # the points of all the rater's good verdicts
    bad: float = 0.0
    counted_good: float = 0.0  # the part of `good` that was added to the provider's account
    counted_bad: float = 0.0

    def add(self, verdict: int, points: float, most: float) -> float:
        """Add a verdict's points, which are negative to take them back.

        Up to `most` of that side's points may count. Returns the change in counted points.
        """
        if verdict == GOOD:
            self.good, before = max(0.0, self.good + points), self.counted_good
            self.counted_good = after = _bounded(self.good, most, before)
        else:
            self.bad, before = max(0.0, self.bad + points), self.counted_bad
            self.counted_bad = after = _bounded(self.bad, most, before)
        return after - before

    def discount(self, verdict: int, most: float) -> float:
        """Let only `most` of one side's points count. Returns the change in counted points."""
        before = self.counted_good + self.counted_bad
        if verdict == GOOD:
            self.counted_good = min(self.counted_good, most)
        else:
            self.counted_bad = min(self.counted_bad, most)
        return self.counted_good + self.counted_bad - before


def _bounded(points: float, most: float, counted: float) -> float:
    """Points that were counted under a higher bound stay until they are corrected."""
    # guard: a rater's points
    return min(points, max(min(most, MOST_POINTS), counted))


@dataclass
class Standing:
    """What the raters have said of one provider."""

    raters: dict[str, int] = field(default_factory=dict)  # GOOD for a recommender, BAD for a non-recommender
    unjudged: dict[str, tuple[str, int]] = field(default_factory=dict)  # rater and verdict, by transfer
    tallies: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))  # by rater
    juries: dict[str, int] = field(default_factory=dict)  # by transfer: what its weighted jury said

    def majority_without(self, rater: str) -> int:
        balance = sum(self.raters.values()) - self.raters.get(rater, 0)
        return (balance > 0) - (balance < 0)


Accounts = MutableMapping[str, Account]


class Rules(ABC):
    cap: float

    def __init__(self, anchors: Collection[str] = ()) -> None:
        self.anchors = frozenset(anchors)

    def apply(self, accounts: Accounts, standing: Standing, transfer: Transfer, verdict: int) -> float:
        """Count the first verdict on a transfer. Returns its points, which `correct` needs to move them."""
        provider, requester = accounts[transfer.provider], accounts[transfer.requester]
        fewer = max(provider.files - 1, 1)
        points = provider.files / fewer if verdict == provider.last_verdict else 1.0
        self._charge(requester)
        requester.files += 1
        standing.raters[transfer.requester] = verdict
        self._judge(accounts, standing, transfer, verdict)
        self._credit(accounts, standing, transfer, verdict, points)
        provider.files, provider.last_verdict = fewer, verdict
        return points

    def correct(
        self, accounts: Accounts, standing: Standing, transfer: Transfer, verdict: int, points: float
    ) -> None:
        """Reverse a verdict: move the rater and the transfer's points to the other side."""
        # A liar could otherwise earn weight with a true verdict, and then put the false one in its place.
        # guard: a correction is judged
        if jury := standing.juries.get(transfer.id):
            accounts[transfer.requester].note_judgement(agreed=verdict != jury, times=-1)
            accounts[transfer.requester].note_judgement(agreed=verdict == jury)
        self._credit(accounts, standing, transfer, -verdict, -points)
        self._credit(accounts, standing, transfer, verdict, points)
        standing.raters[transfer.requester] = verdict
        if transfer.id in standing.unjudged:
            standing.unjudged[transfer.id] = transfer.requester, verdict

    def penalise(self, requester: Account) -> None:
        """Charge a requester one bad point for a finished transfer on which it gave no verdict."""
        requester.credit(BAD, 1)

    def pardon(self, requester: Account) -> None:
        """Undo `penalise`, because the verdict came after all, on a later transfer of the same file."""
        requester.credit(BAD, -1)

    def weight(self, rater: str, account: Account) -> float:
        """How much a rater's verdicts count."""
        if not self.anchors:
            return 1.0
        return QUORUM if rater in self.anchors else max(account.agreement, 0) / FULL_AGREEMENT

    def score(self, provider: Account, raters: Mapping[str, tuple[int, Account]]) -> float:
        """A provider's trust, plus the trust of its recommenders, minus that of its non-recommenders."""
        terms = (said * theirs.trust * self.weight(rater, theirs) for rater, (said, theirs) in raters.items())
        return provider.trust + sum(terms)

    @abstractmethod
    def _credit(
        self, accounts: Accounts, standing: Standing, transfer: Transfer, verdict: int, points: float
    ) -> None: ...

    @abstractmethod
    def _charge(self, requester: Account) -> None: ...

    @abstractmethod
    def _judge(self, accounts: Accounts, standing: Standing, transfer: Transfer, verdict: int) -> None: ...


class Paper(Rules):
    cap = 1.0

    def __init__(self, anchors: Collection[str] = ()) -> None:
        super().__init__()  # the paper has no anchors

    def _credit(
        self, accounts: Accounts, standing: Standing, transfer: Transfer, verdict: int, points: float
    ) -> None:
        accounts[transfer.provider].credit(verdict, points)

    def _charge(self, requester: Account) -> None:
        requester.good *= requester.files / (requester.files + 1)

    def _judge(self, accounts: Accounts, standing: Standing, transfer: Transfer, verdict: int) -> None:
        if majority := standing.majority_without(transfer.requester):
            for rater, side in standing.raters.items():
                if side != majority:
                    accounts[rater].credit(BAD, 1)
                elif verdict == majority and rater != transfer.requester:
                    accounts[rater].credit(GOOD, 1)


class Fair(Rules):
    cap = 0.0

    def _credit(
        self, accounts: Accounts, standing: Standing, transfer: Transfer, verdict: int, points: float
    ) -> None:
        """A rater's points count as far as it is believed. Beyond that they are hearsay."""
        provider, rater = accounts[transfer.provider], accounts[transfer.requester]
        tally = standing.tallies[transfer.requester]
        belief = self.weight(transfer.requester, rater) if self.anchors else transfer.confirmed
        most = MOST_POINTS * belief
        # guard (always): a known liar's points
        if not self.anchors or rater.agreement >= 0:
            room = tally.counted_bad + HEARSAY * provider.good - provider.bad
            most = max(most, MOST_POINTS if verdict == GOOD else room)
        provider.credit(verdict, tally.add(verdict, points, most))

    def _charge(self, requester: Account) -> None:
        """Downloading costs no trust."""

    def _judge(self, accounts: Accounts, standing: Standing, transfer: Transfer, verdict: int) -> None:
        tally = standing.tallies[transfer.requester]
        tally.verdicts += 1
        # guard (always): a rater's judged verdicts
        if tally.verdicts <= MOST_JUDGED:  # or agreeing with a majority would earn points without end
            standing.unjudged[transfer.id] = transfer.requester, verdict
        if self.anchors:
            self._judge_by_weight(accounts, standing, transfer.provider)
        elif len(standing.raters) > JURY:
            for waiting, (rater, said) in list(standing.unjudged.items()):
                if majority := standing.majority_without(rater):
                    accounts[rater].credit(GOOD if said == majority else BAD, 1)
                    del standing.unjudged[waiting]

    def _judge_by_weight(self, accounts: Accounts, standing: Standing, provider: str) -> None:
        votes = {rater: side * self.weight(rater, accounts[rater]) for rater, side in standing.raters.items()}
        # An anchor recommends its own files, so that weight also spreads from one that never downloads.
        total = sum(votes.values()) + QUORUM * (provider in self.anchors)
        for waiting, (rater, said) in list(standing.unjudged.items()):
            if rater in self.anchors:
                del standing.unjudged[waiting]
            elif abs(others := total - votes[rater]) >= QUORUM:
                standing.juries[waiting] = jury = GOOD if others > 0 else BAD
                accounts[rater].note_judgement(agreed=said == jury)
                # guard: contradicted hearsay is taken back
                if said != jury:
                    most = MOST_POINTS * self.weight(rater, accounts[rater])
                    accounts[provider].credit(said, standing.tallies[rater].discount(said, most))
                del standing.unjudged[waiting]


RULES: Mapping[str, type[Rules]] = {"fair": Fair, "paper": Paper}
