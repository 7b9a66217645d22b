"""The file in a home that says to which network it belongs, and who else does."""

from typing import Literal, Self

from pydantic import Field, ValidationError

from peerd.base.errors import InvalidInput, OwnFault, PeerdError, describe_invalid
from peerd.base.paths import is_absent
from peerd.base.program.home import Home
from peerd.base.program.manifest import Manifest
from peerd.base.reserve import write_with_reserve
from peerd.network.invited.link import contact_at
from peerd.network.invited.roll import Roll
from peerd.protocol.invitations import RollEntries
from peerd.protocol.model import AddressText, Message, PeerId
from peerd.protocol.signer import Signer
from peerd.transport.dialer import Contact

WAY_BACK = (
    "Put it back, or restore a backup into an empty home: peerd restore FILE --home DIR\n"
    "Or move it away, and enter again under the same key: the first founder by `peerd init --network NAME`, "
    "and any other member by --invite and a new link"
)


def check_not_lost(home: Home) -> None:
    """Call this for a home without a charter. It raises if the home has had one."""
    # guard: a lost charter
    if home.charter in Manifest.of(home).paths(home):
        raise InvalidInput(f"{home.charter} is missing, and without it anyone could join.\n{WAY_BACK}")


class Charter(Message):
    format: Literal[1] = 1
    network: str
    founder: PeerId  # the first one, after whom the network is called for ever
    roll: RollEntries = RollEntries.of([])
    lapsed: RollEntries = RollEntries.of([])  # the entries that counted once, and may again
    entrance: list[tuple[PeerId, list[AddressText]]] = Field([])  # the inviter, and then its relays
    provisional: bool = False  # founded by a first start, and not by `peerd init`

    @classmethod
    def in_home(cls, home: Home) -> Self | None:
        if is_absent(home.charter):
            return None
        try:
            return cls.model_validate_json(home.charter.read_bytes())
        except ValidationError as error:
            raise PeerdError(
                f"{home.charter} is damaged, or from a newer peerd ({describe_invalid(error)}).\n{WAY_BACK}"
            ) from None

    def save(self, home: Home) -> None:
        try:
            write_with_reserve(home.charter, self.model_dump_json().encode())
        except OSError as error:
            raise OwnFault(f"cannot write {home.charter.name}: {error.strerror}") from error

    def roll_for(self, me: Signer) -> Roll:
        roll = Roll(self.founder, me, self.lapsed.all())
        roll.merge(self.roll)
        return roll

    def with_roll(self, roll: Roll) -> Self:
        entries, lapsed = RollEntries.of(roll.entries.values()), RollEntries.of(roll.lapsed.values())
        return self.model_copy(update={"roll": entries, "lapsed": lapsed})

    @property
    def is_memberless(self) -> bool:
        """Whether this is the founder's home, and no link has been redeemed."""
        return not self.roll.grants

    @property
    def is_provisional(self) -> bool:
        """Whether a secret or `--open` may still lead the home into another network."""
        return self.provisional and self.is_memberless

    @property
    def scope(self) -> str:
        """What the network is called in handshakes and signatures, so that no two founders' can mix."""
        return f"{self.network}@{self.founder}"

    @property
    def way_in(self) -> Contact | None:
        contacts = [contact_at(*each) for each in self.entrance]
        return contacts[0]._replace(relays=tuple(contacts[1:])) if contacts else None
