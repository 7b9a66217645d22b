"""Checks the caller of the local API: what its token or key permits, and that it is not another site's page.

A foreign Host header is a sign of DNS rebinding, and a foreign Origin header of another site's script.
"""

import hmac
from collections.abc import Callable, Iterable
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
        self._names = {bound.host.lower(), *(name.lower() for name in names)}
        self._any_address = is_wildcard(bound.host)
        self._token = token.encode()
        self._keys = keys
        self._is_ours = lru_cache(maxsize=64)(self._judge_host)

    def check_source(self, host: str | None, origin: str | None) -> None:
        if host is not None and not self._is_ours(host):
            raise Refused("the Host header is not this API's; to allow another name, use --api-host")
        if origin is not None and origin not in (f"http://{host}", f"https://{host}"):
            raise Refused("requests from another Origin are refused")

    def permit_of(self, authorization: str) -> Permit | None:
        scheme, _, secret = authorization.partition(" ")
        if scheme.lower() != "bearer":
            return None
        # guard (always): the whole token
        if hmac.compare_digest(secret.encode(errors="replace"), self._token):
            return Permit("admin")
        return self._keys(secret) if self._keys else None

    def _judge_host(self, header: str) -> bool:
        host = (header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]).lower()
        return host in self._names or is_loopback(host) or (self._any_address and as_ip(host) is not None)
