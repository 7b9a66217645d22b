"""Which route a path leads to."""

import pytest

from peerd.apikit.router import Router
from peerd.apikit.routes import Routes


def router_of(*paths):
    routes = Routes()
    for path in paths:
        routes.add("GET", path)(lambda service: None)
    return Router(routes)


def test_a_fixed_segment_goes_before_a_named_one():
    router = router_of("/files/{name}", "/files/all")
    for path, declared, named in (
        ("/files/all", "/files/all", {}),
        ("/files/a%2Fb%252F", "/files/{name}", {"name": "a/b%2F"}),
    ):
        routes, found = router.find(path)
        assert (routes["GET"].path, found) == (declared, named)


def test_no_route_silently_takes_anothers_place():
    with pytest.raises(AssertionError, match="declared twice"):
        router_of("/files/{name}", "/files/{name}")
