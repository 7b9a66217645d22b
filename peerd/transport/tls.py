"""Mutual TLS 1.3 between peers that have never met.

Python's `ssl` accepts no unknown self-signed client certificate. So every member derives the same
CA key from the network's name and secret, and issues its own certificate with it. The handshake
then proves membership and the leaf's key. That key alone is the identity; names mean nothing.
"""

import hashlib
import os
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding

from peerd.base import ids
from peerd.base.weak_keys import is_weak
from peerd.transport.identity import Identity, private_pem

_NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME, which `ssl` does not name
_AUTHORITY_NAME = "peerd network"


class Contexts(NamedTuple):
    server: ssl.SSLContext
    client: ssl.SSLContext


def make_contexts(identity: Identity, secret: str | None) -> Contexts:
    authority = _authority_key(identity.network, secret)
    root = certificate_pem(authority, authority, is_root=True)
    leaf = certificate_pem(identity.key, authority, is_root=False)
    contexts = Contexts(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    contexts.server.num_tickets = 0
    for context in contexts:
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= _NO_CHECK_TIME
        # The root is loaded last so that OpenSSL does not send it along with the leaf.
        with _as_file(leaf + private_pem(identity.key)) as path:
            context.load_cert_chain(path)
        context.load_verify_locations(cadata=root.decode())
    return contexts


def peer_of(transport: Any) -> str | None:
    """The id that the other end of a connection proved, or None if its key proves nothing."""
    connection = transport.get_extra_info("ssl_object") if transport else None
    certificate = connection.getpeercert(binary_form=True) if connection else None
    key = key_in(certificate) if certificate else None
    if key is None:
        return None
    # guard: a weak key in a handshake
    if is_weak(peer := ids.peer_id(key)):
        return None
    return peer


def key_in(certificate: bytes) -> bytes | None:
    """The subject's Ed25519 key, if the certificate is well-formed DER and has one."""
    try:
        key = x509.load_der_x509_certificate(certificate).public_key()
    except (ValueError, x509.InvalidVersion, UnsupportedAlgorithm):
        return None
    # guard (always): the kind of a certificate's key
    if isinstance(key, Ed25519PublicKey):
        return key.public_bytes_raw()
    return None


def certificate_pem(subject: Ed25519PrivateKey, authority: Ed25519PrivateKey, *, is_root: bool) -> bytes:
    def name(text: str) -> x509.Name:
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    return (
        x509.CertificateBuilder()
        .issuer_name(name(_AUTHORITY_NAME))
        .subject_name(name(_AUTHORITY_NAME if is_root else "peer"))
        .public_key(subject.public_key())
        .serial_number(1 if is_root else 2)
        .not_valid_before(datetime(1970, 1, 1))
        .not_valid_after(datetime(9999, 12, 31))
        .add_extension(x509.BasicConstraints(ca=is_root, path_length=0 if is_root else None), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(subject.public_key()), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()), critical=False
        )
        .sign(authority, None)
        .public_bytes(Encoding.PEM)
    )


def _authority_key(network: str, secret: str | None) -> Ed25519PrivateKey:
    salt = f"peerd/1\0authority\0{network}".encode()
    if secret is None:
        seed = hashlib.sha256(salt).digest()
    else:  # anyone who connects gets a signature to test guesses against, so each guess is made costly
        seed = hashlib.scrypt(os.fsencode(secret), salt=salt, n=1 << 15, r=8, p=3, maxmem=1 << 26, dklen=32)
    return Ed25519PrivateKey.from_private_bytes(seed)


@contextmanager
def _as_file(data: bytes) -> Iterator[str]:
    """Yield a path to the data, since `ssl` loads keys only from paths. On Linux the file is in memory."""
    if hasattr(os, "memfd_create") and os.path.isdir("/proc/self/fd"):
        with open(os.memfd_create("peerd-key"), "wb", buffering=0) as memory:
            memory.write(data)
            yield f"/proc/self/fd/{memory.fileno()}"
    else:
        with tempfile.NamedTemporaryFile(buffering=0) as file:
            file.write(data)
            yield file.name
