"""Which key a certificate proves, and how a stored key is read."""

import datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st

from peerd.base.errors import PeerdError
from peerd.transport.identity import Identity
from peerd.transport.tls import key_in

PEM, DER = serialization.Encoding.PEM, serialization.Encoding.DER
OWN, AUTHORITY, VICTIM = (Ed25519PrivateKey.from_private_bytes(bytes([each]) * 32) for each in (1, 2, 3))
KEY_INFO = serialization.PublicFormat.SubjectPublicKeyInfo


def named(text):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])


def builder(key, name="peer", serial=2):
    dates = datetime.datetime(1970, 1, 1), datetime.datetime(9999, 12, 31)
    return x509.CertificateBuilder(named("peerd network"), named(name), key.public_key(), serial, *dates)


def pem_of(key):
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


LEAF = builder(OWN).sign(AUTHORITY, None).public_bytes(DER)


def test_a_key_elsewhere_in_a_certificate_is_not_its_subjects():
    decoy = VICTIM.public_key().public_bytes(DER, KEY_INFO)
    extension = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3.4"), decoy)
    certificate = builder(OWN, "x" * len(decoy)).add_extension(extension, False).sign(AUTHORITY, None)
    in_the_name = certificate.public_bytes(DER).replace(b"x" * len(decoy), decoy)
    assert in_the_name.count(decoy) == 2 and key_in(in_the_name) == OWN.public_key().public_bytes_raw()


@pytest.mark.guard("the kind of a certificate's key")
def test_a_key_of_another_kind_is_no_identity():
    assert key_in(builder(X25519PrivateKey.generate()).sign(AUTHORITY, None).public_bytes(DER)) is None


def test_a_length_that_is_left_open_is_refused():
    """OpenSSL would take all up to the two zeros for the subject, and look for the key after them."""
    subject, key = named("peer").public_bytes(), OWN.public_key().public_bytes(DER, KEY_INFO)
    decoy = b"\x30\x80" + VICTIM.public_key().public_bytes(DER, KEY_INFO)
    assert key_in(LEAF.replace(subject + key, decoy.ljust(len(subject + key), b"\0"))) is None


@pytest.mark.filterwarnings("ignore::cryptography.utils.CryptographyDeprecationWarning")
@given(st.integers(0, len(LEAF) - 1), st.integers(0, 3), st.binary(max_size=3))
def test_a_damaged_certificate_gives_a_key_that_it_holds_or_none(place, length, new):
    damaged = LEAF[:place] + new + LEAF[place + length :]
    assert (key_in(damaged) or b"") in damaged


@pytest.mark.parametrize("saved", [bytes, lambda pem: b"my key\r\n" + pem.replace(b"\n", b"\r\n")])
def test_a_stored_key_is_read_however_it_was_saved(tmp_path, saved):
    (path := tmp_path / "key.pem").write_bytes(saved(pem_of(OWN)))
    assert Identity.stored_at(path, "peerd").key.private_bytes_raw() == OWN.private_bytes_raw()


@pytest.mark.guard("the kind of a stored key")
def test_a_stored_key_of_another_kind_is_refused(tmp_path):
    (path := tmp_path / "key.pem").write_bytes(pem_of(X25519PrivateKey.generate()))
    with pytest.raises(PeerdError, match="not an Ed25519 key"):
        Identity.stored_at(path, "peerd")
