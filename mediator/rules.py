"""The trust rules of Shin and Rhee, "A New Reputation System for Reducing the Liars in P2P". No I/O.

`Paper` is the paper as written. It locks honest users out: newcomers are refused by every well-rated
provider, one bad verdict among three friends makes the next rater a liar on every download, and
downloading alone wears trust away. And one rater can ruin a provider by repeating itself.
`Fair` mends those four things.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping, MutableMapping
from dataclasses import dataclass, field

GOOD, BAD = 1, -1
LEAST_FILES = 100
JURY = 3  # how many other raters `Fair` needs before it judges a verdict
# How much of one rater's verdicts on one provider `Fair` counts. With these bounds, it takes five keys to get
# a newcomer refused at the gates.
MOST_POINTS = 2.0  # for good points and for bad points separately
MOST_JUDGED = 3  # verdicts that are compared with the majority


@dataclass(slots=True)
class Account:
    good: float = 10.0  # GR in the paper
    bad: float = 1.0  # BR in the paper
    files: int = LEAST_FILES  # fn in the paper
    last_verdict: int = 0  # the latest verdict that this peer received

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


@dataclass(slots=True)
class Word:
    """All that one rater has said of one provider, as `Fair` keeps it."""

    verdicts: int = 0
    good: float = 0.0  # the points of all the rater's good verdicts
    bad: float = 0.0
    counted_good: float = 0.0  # the part of `good` that was added to the provider's account
    counted_bad: float = 0.0

    def add(self, verdict: int, points: float) -> float:
        """Add a verdict's points, which are negative to take them back.

        Returns the change in counted points.
        """
        if verdict == GOOD:
            self.good, before = max(0.0, self.good + points), self.counted_good
            self.counted_good = after = _bounded(self.good, before)
        else:
            self.bad, before = max(0.0, self.bad + points), self.counted_bad
            self.counted_bad = after = _bounded(self.bad, before)
        return after - before


def _bounded(points: float, counted: float) -> float:
    """Cap a rater's points at `MOST_POINTS`.

    Format 1 of the database had no cap, so points that it counted beyond the cap stay until they are
    corrected.
    """
    # guard: a rater's points
    return min(points, max(MOST_POINTS, counted))


@dataclass
class Standing:
    """What the raters have said of one provider."""

    raters: dict[str, int] = field(default_factory=dict)  # GOOD for a recommender, BAD for a non-recommender
    unjudged: dict[str, tuple[str, int]] = field(default_factory=dict)  # rater and verdict, by transfer
    words: defaultdict[str, Word] = field(default_factory=lambda: defaultdict(Word))  # by rater

    def majority_without(self, rater: str) -> int:
        balance = sum(self.raters.values()) - self.raters.get(rater, 0)
        return (balance > 0) - (balance < 0)


Accounts = MutableMapping[str, Account]


def score(trust: float, raters: Iterable[tuple[int, float]]) -> float:
    """A provider's trust, plus the trust of its recommenders, minus that of its non-recommenders."""
    return trust + sum(verdict * theirs for verdict, theirs in raters)


class Rules(ABC):
    cap: float

    def apply(
        self,
        accounts: Accounts,
        standing: Standing,
        transfer: str,
        requester: str,
        provider: str,
        verdict: int,
    ) -> float:
        """Count the first verdict on a transfer. Returns its points, which `correct` needs to move them."""
        account = accounts[provider]
        fewer = max(account.files - 1, 1)
        points = account.files / fewer if verdict == account.last_verdict else 1.0
        self._credit(account, standing.words[requester], verdict, points)
        account.files, account.last_verdict = fewer, verdict
        self._charge(accounts[requester])
        accounts[requester].files += 1
        standing.raters[requester] = verdict
        self._judge(accounts, standing, transfer, requester, verdict)
        return points

    def correct(
        self,
        provider: Account,
        standing: Standing,
        transfer: str,
        requester: str,
        verdict: int,
        points: float,
    ) -> None:
        """Reverse a verdict: move the rater and the transfer's points to the other side.

        No rater is judged again.
        """
        self._credit(provider, standing.words[requester], -verdict, -points)
        self._credit(provider, standing.words[requester], verdict, points)
        standing.raters[requester] = verdict
        if transfer in standing.unjudged:
            standing.unjudged[transfer] = requester, verdict

    def penalise(self, requester: Account) -> None:
        """Charge a requester one bad point for a finished transfer on which it gave no verdict."""
        requester.credit(BAD, 1)

    def pardon(self, requester: Account) -> None:
        """Undo `penalise`, because the verdict came after all, on a later transfer of the same file."""
        requester.credit(BAD, -1)

    @abstractmethod
    def _credit(self, provider: Account, word: Word, verdict: int, points: float) -> None: ...

    @abstractmethod
    def _charge(self, requester: Account) -> None: ...

    @abstractmethod
    def _judge(
        self, accounts: Accounts, standing: Standing, transfer: str, requester: str, verdict: int
    ) -> None: ...


class Paper(Rules):
    cap = 1.0

    def _credit(self, provider: Account, word: Word, verdict: int, points: float) -> None:
        provider.credit(verdict, points)

    def _charge(self, requester: Account) -> None:
        requester.good *= requester.files / (requester.files + 1)

    def _judge(
        self, accounts: Accounts, standing: Standing, transfer: str, requester: str, verdict: int
    ) -> None:
        if majority := standing.majority_without(requester):
            for rater, side in standing.raters.items():
                if side != majority:
                    accounts[rater].credit(BAD, 1)
                elif verdict == majority and rater != requester:
                    accounts[rater].credit(GOOD, 1)


class Fair(Rules):
    cap = 0.0

    def _credit(self, provider: Account, word: Word, verdict: int, points: float) -> None:
        provider.credit(verdict, word.add(verdict, points))

    def _charge(self, requester: Account) -> None:
        """Downloading costs no trust."""

    def _judge(
        self, accounts: Accounts, standing: Standing, transfer: str, requester: str, verdict: int
    ) -> None:
        word = standing.words[requester]
        word.verdicts += 1
        # guard (always): a rater's judged verdicts
        if word.verdicts <= MOST_JUDGED:  # or agreeing with a majority would earn points without end
            standing.unjudged[transfer] = requester, verdict
        if len(standing.raters) > JURY:
            for waiting, (rater, said) in list(standing.unjudged.items()):
                if majority := standing.majority_without(rater):
                    accounts[rater].credit(GOOD if said == majority else BAD, 1)
                    del standing.unjudged[waiting]


RULES: Mapping[str, Rules] = {"fair": Fair(), "paper": Paper()}
