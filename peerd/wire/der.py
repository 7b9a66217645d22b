"""An Ed25519 key in the forms that TLS takes it in (RFC 5280 and RFC 8410).

`cryptography` writes the same bytes, as the tests show, but loading it would cost every peer 3.5 MB.
"""

import base64
import hashlib

from nacl.signing import SigningKey

_BOOLEAN, _INTEGER, _BITS, _OCTETS, _OID, _TEXT, _SEQUENCE, _SET = 1, 2, 3, 4, 6, 0x0C, 0x30, 0x31
_UTC_TIME, _TIME, _VERSION, _EXTENSIONS, _KEY_ID = 0x17, 0x18, 0xA0, 0xA3, 0x80
_COMMON_NAME, _SUBJECT_KEY, _CONSTRAINTS, _AUTHORITY_KEY = map(
    bytes.fromhex, ("550403", "551d0e", "551d13", "551d23")
)
KEY_BYTES = 32


def _der(tag: int, *parts: bytes) -> bytes:
    content = b"".join(parts)
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8)
    is_short = len(content) < 0x80
    return bytes([tag, len(content)] if is_short else [tag, 0x80 | len(length), *length]) + content


_ED25519 = _der(_SEQUENCE, _der(_OID, bytes.fromhex("2b6570")))
_TRUE = _der(_BOOLEAN, b"\xff")
_ALWAYS = _der(_SEQUENCE, _der(_UTC_TIME, b"700101000000Z"), _der(_TIME, b"99991231000000Z"))


def private_pem(key: SigningKey) -> bytes:
    pkcs8 = _der(_SEQUENCE, _der(_INTEGER, b"\0"), _ED25519, _der(_OCTETS, _der(_OCTETS, bytes(key))))
    return _pem("PRIVATE KEY", pkcs8)


def certificate_pem(subject: SigningKey, authority: SigningKey, *, is_root: bool) -> bytes:
    constraints = _der(_SEQUENCE, *([_TRUE, _der(_INTEGER, b"\0")] if is_root else []))
    extensions = (
        _extension(_CONSTRAINTS, constraints, critical=True),
        _extension(_SUBJECT_KEY, _der(_OCTETS, _key_id(subject))),
        _extension(_AUTHORITY_KEY, _der(_SEQUENCE, _der(_KEY_ID, _key_id(authority)))),
    )
    signed = _der(
        _SEQUENCE,
        _der(_VERSION, _der(_INTEGER, b"\2")),
        _der(_INTEGER, b"\1" if is_root else b"\2"),
        _ED25519,
        _name("peerd network"),
        _ALWAYS,
        _name("peerd network" if is_root else "peer"),
        _key_info(bytes(subject.verify_key)),
        _der(_EXTENSIONS, _der(_SEQUENCE, *extensions)),
    )
    signature = _der(_BITS, b"\0", authority.sign(signed).signature)
    return _pem("CERTIFICATE", _der(_SEQUENCE, signed, _ED25519, signature))


def key_in(certificate: bytes) -> bytes | None:
    """The subject's Ed25519 key. Any member can issue certificates, so it is found by its place alone."""
    try:
        signed, _ = _take(_SEQUENCE, _take(_SEQUENCE, certificate)[0])
        rest = _take(_VERSION, signed)[1] if signed[0] == _VERSION else signed
        for tag in (_INTEGER, *[_SEQUENCE] * 4):  # serial, algorithm, issuer, validity, subject
            _, rest = _take(tag, rest)
        key = _take(_SEQUENCE, rest)[0][-KEY_BYTES:]
    except (ValueError, IndexError):
        return None
    return key if len(key) == KEY_BYTES and rest.startswith(_key_info(key)) else None


def _take(tag: int, data: bytes) -> tuple[bytes, bytes]:
    """The first value's content, and the rest. Laxer forms are refused: OpenSSL may read them otherwise."""
    start = 2 if data[1] < 0x80 else 2 + (data[1] & 0x7F)
    end = start + (data[1] if data[1] < 0x80 else int.from_bytes(data[2:start]))
    if _der(tag, content := data[start:end]) != data[:end]:
        raise ValueError("not DER")
    return content, data[end:]


def _key_info(key: bytes) -> bytes:
    return _der(_SEQUENCE, _ED25519, _der(_BITS, b"\0", key))


def _key_id(key: SigningKey) -> bytes:
    return hashlib.sha1(bytes(key.verify_key), usedforsecurity=False).digest()


def _name(text: str) -> bytes:
    return _der(_SEQUENCE, _der(_SET, _der(_SEQUENCE, _der(_OID, _COMMON_NAME), _der(_TEXT, text.encode()))))


def _extension(kind: bytes, value: bytes, *, critical: bool = False) -> bytes:
    return _der(_SEQUENCE, _der(_OID, kind), _TRUE if critical else b"", _der(_OCTETS, value))


def _pem(label: str, der: bytes) -> bytes:
    text = base64.b64encode(der).decode()
    lines = [text[start : start + 64] for start in range(0, len(text), 64)]
    return "\n".join([f"-----BEGIN {label}-----", *lines, f"-----END {label}-----", ""]).encode()
