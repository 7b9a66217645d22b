"""Checks the caller of the local API: what its token or key permits, and that it is not another site's page.

A foreign Host header is a sign of DNS rebinding, and a foreign Origin header of another site's script.
"""

import hmac
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from peerd.apikit.scopes import Permit
from peerd.base.address import Address, as_ip, is_loopback, is_wildcard
from peerd.base.errors import PeerdError, Refused

Keys = Callable[[str], Permit | None]  # what a lasting key permits; None if there is no such key


class Unauthorized(PeerdError):
    code = "unauthorized"
    http_status = 401


class Guard:
    def __init__(self, bound: Address, names: Iterable[str], token: str, keys: Keys | None) -> None:
        self._bound = bound.host.lower()
        self._names = {name.lower() for name in names}
        self._any_address = is_wildcard(bound.host)
        self._token = token.encode()
        self._keys = keys
        self._is_ours = lru_cache(maxsize=64)(self._judge_host)

    def check_source(self, headers: Mapping[str, str]) -> None:
        host, origin = headers.get("Host"), headers.get("Origin")
        if host is not None and not self._is_ours(host):
            raise Refused("the Host header is not this API's; to allow another name, use --api-host")
        if origin in (None, f"http://{host}", f"https://{host}"):
            return
        # A proxy rewrites Host. Its page is still ours if the browser says so, or the user has named it.
        is_named = _name_in((origin or "").partition("://")[2]) in self._names
        if not (is_named or headers.get("Sec-Fetch-Site") == "same-origin"):
            raise Refused("requests from another Origin are refused; to allow a proxy's name, use --api-host")

    def permit_of(self, authorization: str) -> Permit | None:
        scheme, _, secret = authorization.partition(" ")
        if scheme.lower() != "bearer":
            return None
        # guard (always): the whole token
        if hmac.compare_digest(secret.encode(errors="replace"), self._token):
            return Permit("admin")
        return self._keys(secret) if self._keys else None

    def _judge_host(self, header: str) -> bool:
        host = _name_in(header)
        is_known = host == self._bound or host in self._names or is_loopback(host)
        return is_known or (self._any_address and as_ip(host) is not None)


def _name_in(address: str) -> str:
    """HOST:PORT without its port."""
    return (address[1:].partition("]")[0] if address.startswith("[") else address.partition(":")[0]).lower()
