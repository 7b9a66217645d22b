import pytest

from tests.support.openapi import check_against_openapi


@pytest.mark.parametrize("kind", ["peer", "mediator"])
def test_the_api_keeps_to_its_openapi_document_at_every_bound(processes, tmp_path, kind):
    check_against_openapi(processes, tmp_path, kind, "coverage")
