"""What members found when they dialled us back. No I/O.

A member on our own LAN reaches us where the others cannot, so each address at which we are seen is judged
separately. Only the dial-backs count, never whether an address looks private.
"""

from peerd.base.address import Address

_FIRST_RETRY, REFRESH_SECONDS = 1.0, 600.0


class Sightings:
    def __init__(self) -> None:
        # By member: our address as it saw it, and whether it reached us there.
        self.seen: dict[str, tuple[Address, bool]] = {}
        self.callers: set[str] = set()  # members that have dialled us unasked
        self.complainers: set[str] = set()  # members that say they cannot dial us, and are yet to be asked
        self._called_from: dict[str, str] = {}  # by member: our IP address, as it last saw it in a sync
        self._due: dict[str, float] = {}
        self._failures: dict[str, int] = {}

    def saw(self, peer: str, address: Address, reached: bool, now: float) -> None:
        self.seen[peer] = address, reached
        self._due[peer] = now + REFRESH_SECONDS
        self._failures.pop(peer, None)
        self.complainers.discard(peer)

    def cannot_ask(self, peer: str, now: float) -> None:
        failures = self._failures[peer] = min(self._failures.get(peer, 0) + 1, 10)
        self._due[peer] = now + min(REFRESH_SECONDS, _FIRST_RETRY * 2**failures)
        self.complainers.discard(peer)

    def complained(self, peer: str) -> bool:
        """Note a member's claim that it cannot dial us. Returns whether the claim is new."""
        if peer in self.barred or peer in self.complainers:
            return False
        self.callers.discard(peer)
        self.complainers.add(peer)
        self._due.pop(peer, None)
        return True

    def is_new_host(self, peer: str, host: str) -> bool:
        """Note the IP address that a member saw us call from. Returns whether we seem to have moved."""
        before, self._called_from[peer] = self._called_from.get(peer, host), host
        return host != before and all(address.host != host for address, _ in self.seen.values())

    def doubt(self) -> None:
        """Ask every member again, since our place in the network may have changed."""
        self._due.clear()
        self._failures.clear()
        self.callers.clear()

    def keep_only(self, live: set[str]) -> None:
        """Forget the members that have gone.

        If all have gone, their sightings stay until there is a new one.
        """
        self.seen = {peer: each for peer, each in self.seen.items() if peer in live} or self.seen
        self._due = {peer: each for peer, each in self._due.items() if peer in live}
        self._failures = {peer: each for peer, each in self._failures.items() if peer in live}
        self._called_from = {peer: each for peer, each in self._called_from.items() if peer in live}
        self.callers &= live
        self.complainers &= live

    def due_at(self, peer: str) -> float:
        return self._due.get(peer, 0.0)

    @property
    def open(self) -> list[Address]:
        return sorted({address for address, reached in self.seen.values() if reached})

    @property
    def barred(self) -> list[str]:
        """The members that cannot dial us."""
        open_to_some = self.open
        return [
            peer
            for peer, (address, _) in self.seen.items()
            if address not in open_to_some and peer not in self.callers
        ]
