import pytest

from peerd.transport.identity import BadSignature, Identity


def test_a_signature_holds_only_for_its_signer_purpose_network_and_content():
    signer, reader = Identity("one"), Identity("one")
    signature = signer.sign("record", b"said")
    reader.verify(signer.id, "record", b"said", signature)
    for verifier, *claim in [
        (reader, reader.id, "record", b"said"),
        (reader, signer.id, "offer", b"said"),
        (reader, signer.id, "record", b"unsaid"),
        (Identity("another"), signer.id, "record", b"said"),
    ]:
        with pytest.raises(BadSignature):
            verifier.verify(*claim, signature)
