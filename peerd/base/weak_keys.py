"""Ed25519 keys for which anyone can sign.

With a public key of small order, a fixed signature holds for many messages, or for all. OpenSSL accepts such
keys, in handshakes too, so peerd refuses them itself.
"""

from peerd.base.errors import InvalidInput
from peerd.base.ids import public_key, short

_P = 2**255 - 19
_Y_OF_ORDER_8 = 0x05FC536D880238B13933C6D305ACDFD5F098EFF289F4C345B027B2C28F95E826
# The y coordinates of the eight points of order 1, 2, 4 and 8.
_SMALL_ORDER = frozenset({1, _P - 1, 0, _Y_OF_ORDER_8, _P - _Y_OF_ORDER_8})


def is_weak(peer: str) -> bool:
    """Whether the key has small order.

    A key holds y and, in its top bit, the sign of x. A y beyond the field is another spelling of y - p.
    """
    y = int.from_bytes(public_key(peer), "little") % 2**255
    return y % _P in _SMALL_ORDER


def refuse_if_weak(peer: str) -> str:
    """Raise if the key is weak, and else return the id. The id must be whole and well-formed."""
    if is_weak(peer):
        raise InvalidInput(
            f"{short(peer)} is no peer's id: it is a key of small order, for which anyone can sign"
        )
    return peer
