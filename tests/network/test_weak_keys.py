"""Keys of small order, for which anyone can sign."""

import os
from datetime import datetime
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding

from peerd.base.address import MediatorAddress
from peerd.base.errors import InvalidInput
from peerd.base.ids import peer_id, public_key
from peerd.network.invited.link import Link, contact_at
from peerd.network.invited.roll import Roll
from peerd.protocol import messages
from peerd.protocol.invitations import FOUNDERS_SEAT, Grant, Pass, RollEntries
from peerd.protocol.messages import Records
from peerd.protocol.records import PRESENCE, Presence, Record
from peerd.transport.identity import BadSignature, Identity
from peerd.transport.tls import peer_of

P = 2**255 - 19
D = -121665 * pow(121666, -1, P) % P
NEUTRAL = (1).to_bytes(32, "little")
WEAK, FITS_ALL = peer_id(NEUTRAL), NEUTRAL + bytes(32)


def square_roots(number):
    root = pow(number, (P + 3) // 8, P)
    candidates = (root, root * pow(2, (P - 1) // 4, P) % P)
    return {sign * each % P for each in candidates for sign in (1, -1) if (each * each - number) % P == 0}


def every_spelling():
    """A point has order 8 if its double has y = 0, which on this curve means d y⁴ + 2 y² = 1."""
    order_8 = {y for root in square_roots(1 + D) for y in square_roots((root - 1) * pow(D, -1, P) % P)}
    assert len(order_8) == 2
    ys = {0, 1, P - 1, P, P + 1, *order_8}
    return [peer_id((y | sign << 255).to_bytes(32, "little")) for y in sorted(ys) for sign in (0, 1)]


def certificate_of(peer):
    name = x509.Name([])
    builder = x509.CertificateBuilder(
        name,
        name,
        Ed25519PublicKey.from_public_bytes(public_key(peer)),
        1,
        datetime(2000, 1, 1),
        datetime(2100, 1, 1),
    )
    return builder.sign(Ed25519PrivateKey.generate(), None).public_bytes(Encoding.DER)


def connection_from(peer):
    tls = SimpleNamespace(getpeercert=lambda binary_form: certificate_of(peer))
    return SimpleNamespace(get_extra_info=lambda name: tls)


@pytest.mark.parametrize("peer", every_spelling())
@pytest.mark.guard("a weak key signs nothing")
@pytest.mark.guard("a weak key in a handshake")
def test_such_a_key_proves_nothing_in_a_signature_or_a_handshake(peer):
    honest = Identity("net")
    for number in range(64):  # under a key of order 8, the signature fits one message in eight
        with pytest.raises(BadSignature):
            honest.verify(peer, "record", b"%d" % number, FITS_ALL)
    assert [peer_of(connection_from(each)) for each in (honest.id, peer)] == [honest.id, None]
    with pytest.raises(InvalidInput, match="small order"):
        MediatorAddress.parse(f"{peer}@127.0.0.1:7410")


@pytest.mark.guard("a weak key's record")
async def test_its_record_is_passed_over_and_the_peer_that_relays_it_is_heard(net):
    peer, relayer = await net.peer(), await net.stranger()
    forged = Record(WEAK, PRESENCE, 1, Presence(heartbeat=600).encode(), FITS_ALL)
    own = relayer.record(PRESENCE, Presence(heartbeat=600).encode())
    await relayer.call(peer, messages.RECORDS, Records(records=[forged, own]))
    assert [each["id"] for each in (await peer.api("GET", "/v1/peers"))["items"]] == [relayer.id]


@pytest.mark.guard("a weak key on the roll")
def test_it_gets_no_seat_on_the_roll():
    founder = Identity("net")
    roll = Roll(founder.id, founder)
    roll.merge(RollEntries.of([Grant.signed(founder, WEAK, FOUNDERS_SEAT, bytes(16), FITS_ALL)]))
    assert set(roll.members) == {founder.id}


@pytest.mark.guard("a weak key in a link")
def test_a_link_that_names_it_is_refused():
    key = Identity("net")
    honest, weak = (contact_at(each, ["127.0.0.1:7400"]) for each in (key.id, WEAK))
    for founder, inviter in ((WEAK, honest), (key.id, weak), (key.id, honest._replace(relays=(weak,)))):
        link = Link("net", founder, inviter, Pass.signed(key, bytes(16), 2**33), os.urandom(16))
        with pytest.raises(InvalidInput, match="small order"):
            Link.parse(link.text())
