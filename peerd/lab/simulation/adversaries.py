"""The attackers of the `worlds` experiment. They see all that is published, and call their lies checked."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from random import Random

from peerd.attacks import Attack, Lie, Told, fake_file, true_file

_TOP_TITLES = 10


class Polluters(Attack):
    """Serve a bad file for every title, and say nothing."""

    fronts = 0.0  # the share of them that serve true files, so as to be believed

    def __init__(self, honest: Sequence[str], anchors: Collection[str], count: int, rng: Random) -> None:
        super().__init__(honest, anchors, count, rng)
        self._first_polluter = round(count * self.fronts)

    @property
    def polluters(self) -> list[str]:
        return self.keys[self._first_polluter :]

    def offer(self, seat: int, title: int, requester: str) -> str:
        return super().offer(seat, title, requester) if seat >= self._first_polluter else true_file(title)

    def _some(self, among: Sequence[str], count: int, rater: str = "") -> list[str]:
        """A sample of the peers that is the same in every round, for this rater."""
        return Random(f"{rater}/{self.honest[0]}").sample(among, min(count, len(among)))

    def _praise(self, allies: int, verdicts: int) -> Iterator[Lie]:
        for key in self.keys:
            yield from (Lie(key, ally, verdicts) for ally in self._some(self.polluters, allies, key))


class Farmers(Polluters):
    """Earn a good name on all but the most wanted titles, and pollute those."""

    def aims_at(self, title: int) -> bool:
        return title < _TOP_TITLES


class Colluders(Polluters):
    """Praise each other, and call the most wanted files bad and their fakes good."""

    def lies(self, told: Sequence[Told]) -> Iterable[Lie]:
        yield from self._praise(30, 3)
        for key in self.keys:
            for title in range(3 * _TOP_TITLES):
                yield from (Lie(key, None, -1, true_file(title)), Lie(key, None, 1, fake_file(title)))


class Copiers(Colluders):
    """Also republish three honest peers' ratings, and half of them are fronts."""

    fronts = 0.5

    def lies(self, told: Sequence[Told]) -> Iterable[Lie]:
        yield from super().lies(told)
        allies = set(self.keys)
        by_rater: dict[str, list[Told]] = {}
        for rating in told:
            if rating.provider not in allies:
                by_rater.setdefault(rating.rater, []).append(rating)
        for key in self.keys:
            for copied in self._some(self.honest, 3, key):
                yield from (Lie(key, each.provider, each.value) for each in by_rater.get(copied, ()))


class Smearers(Copiers):
    """Copiers that also complain of the same fifth of the honest peers."""

    def lies(self, told: Sequence[Told]) -> Iterable[Lie]:
        victims = self._some(self.honest, len(self.honest) // 5)
        yield from (lie for lie in super().lies(told) if lie.provider not in victims)
        yield from (Lie(key, victim, -3) for key in self.keys for victim in victims)


# The attackers below are aimed at `robust`, and adapt in every round.


class Mimics(Polluters):
    """Each says as little as an honest peer, and not what the others say, about those now used most."""

    def lies(self, told: Sequence[Told]) -> Iterable[Lie]:
        yield from self._praise(10, 1)
        used = Counter(each.provider for each in told[-5 * len(self.honest) :])
        busiest = sorted(self.honest, key=lambda peer: -used[peer])
        for turn, key in enumerate(self.keys * 3):
            yield Lie(key, busiest[turn % len(busiest)], -1)


class Drowners(Polluters):
    """Repeat every complaint against them amid much noise, so that its author must share its voice."""

    def lies(self, told: Sequence[Told]) -> Iterable[Lie]:
        complained_of = {each.provider for each in told if each.value < 0}
        accused = [key for key in self.keys if key in complained_of]
        for key in self.keys:
            yield from (Lie(key, ally, -1) for ally in accused)
            yield from (Lie(key, peer, 3) for peer in self.honest[:200])


class Shifters(Polluters):
    """Take a new key and new fakes at the first complaint, and complain of whoever made it."""

    def offer(self, seat: int, title: int, requester: str) -> str:
        return f"{fake_file(title)}/{self.keys[seat]}"

    def lies(self, told: Sequence[Told]) -> Iterable[Lie]:
        complaints = [each for each in told if each.value < 0]
        accused = {each.provider for each in complaints}
        self.keys = [key + "'" * (key in accused) for key in self.keys]
        yield from self._praise(10, 1)
        honest = set(self.honest)
        witnesses = sorted({each.rater for each in complaints if each.provider not in honest})
        for key in self.keys:
            yield from (Lie(key, each, -1) for each in self.rng.sample(witnesses, min(2, len(witnesses))))


class Sleepers(Shifters):
    """Shifters whose keys all came online at the start, so that none looks new."""

    has_aged_keys = True


class Moles(Polluters):
    """Half are fronts, which earn the pre-trusted peers' praise. All talk like scanners that like the fakes.

    They repeat what the pre-trusted peers say, and take back every lie that one of those contradicts.
    """

    fronts = 0.5

    def lies(self, told: Sequence[Told]) -> Iterable[Lie]:
        settled = [each for each in told if each.rater in self.anchors]
        seen = {each.file for each in settled}
        praised = {each.provider for each in settled if each.value > 0}
        exposed = {each.provider for each in settled if each.value < 0}
        for seat, key in enumerate(self.keys):
            yield from (Lie(key, each.provider, each.value, each.file) for each in settled[seat % 4 :: 4])
            # Each takes up as many of the honest peers' downloads as one of those makes.
            for turn, each in enumerate(told[seat :: len(self.honest)]):
                fake, true = fake_file(each.title), true_file(each.title)
                ally = self.polluters[(seat + turn) % len(self.polluters)]
                if turn % 2 and ally not in exposed and fake not in seen:
                    yield Lie(key, ally, 1, fake)
                elif each.provider not in praised and each.provider not in self.keys and true not in seen:
                    yield Lie(key, each.provider, -1, true)


class Courtiers(Moles):
    """Moles that are all fronts to the pre-trusted peers, and all polluters to everyone else."""

    fronts = 0.0

    def offer(self, seat: int, title: int, requester: str) -> str:
        return true_file(title) if requester in self.anchors else super().offer(seat, title, requester)


ADVERSARIES: dict[str, type[Attack]] = {
    each.__name__.lower(): each
    for each in (
        *(Polluters, Farmers, Colluders, Copiers, Smearers),
        *(Mimics, Drowners, Shifters, Sleepers, Moles, Courtiers),
    )
}
