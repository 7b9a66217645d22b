"""A home router, as UPnP shows it. Any machine on the LAN can answer, so what it says is bounded."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import aiohttp
from async_upnp_client.client import UpnpRequester, UpnpService
from async_upnp_client.client_factory import UpnpFactory
from async_upnp_client.const import HttpRequest, HttpResponse
from async_upnp_client.exceptions import UpnpActionError, UpnpError
from async_upnp_client.search import async_search
from async_upnp_client.utils import CaseInsensitiveDict
from yarl import URL

from peerd.base import limits
from peerd.base.address import Address
from peerd.network.reach.port_mapping import Forwarding, RouterError

_GATEWAY = "urn:schemas-upnp-org:device:InternetGatewayDevice:1"  # later versions answer to it too
_CONNECTIONS = (
    "urn:schemas-upnp-org:service:WANIPConnection:",
    "urn:schemas-upnp-org:service:WANPPPConnection:",
)
_SEARCH_SECONDS, _REQUEST_SECONDS, _MOST_DEVICES = 2, 4, 4
_ONLY_PERMANENT_LEASES = 725


class UpnpRouter(NamedTuple):
    """One connection of a router to the internet. Its calls raise `RouterError`."""

    service: UpnpService

    async def outside_host(self) -> str:
        return str((await self._call("GetExternalIPAddress")).get("NewExternalIPAddress") or "")

    async def forwarding(self, port: int) -> Forwarding | None:
        """None if the port is free."""
        try:
            entry = await self._call("GetSpecificPortMappingEntry", **_key(port))
        except RouterError as error:
            if error.number is not None:  # routers differ in the number that says so
                return None
            raise
        to = Address(entry.get("NewInternalClient", ""), entry.get("NewInternalPort", 0))
        return Forwarding(to, entry.get("NewPortMappingDescription", ""))

    async def forward(self, port: int, forwarding: Forwarding, seconds: int) -> None:
        try:
            await self._call(
                "AddPortMapping",
                **_key(port),
                NewInternalClient=forwarding.to.host,
                NewInternalPort=forwarding.to.port,
                NewEnabled=True,
                NewPortMappingDescription=forwarding.label,
                NewLeaseDuration=seconds,
            )
        except RouterError as error:
            if error.number != _ONLY_PERMANENT_LEASES or not seconds:
                raise
            await self.forward(port, forwarding, 0)

    async def release(self, port: int) -> None:
        await self._call("DeletePortMapping", **_key(port))

    async def _call(self, action: str, **arguments: object) -> dict[str, Any]:
        with _as_router_errors():
            return dict(await self.service.async_call_action(action, **arguments))


async def find_routers(own_host: str) -> list[UpnpRouter]:
    """Search on the network of one of our addresses. A router may have several connections, most unused."""
    locations: dict[str, str] = {}

    async def note(reply: CaseInsensitiveDict) -> None:
        if "InternetGatewayDevice" in reply.get("st", "") and len(locations) < _MOST_DEVICES:
            locations.setdefault(reply["_host"], reply.get("location", ""))

    with _as_router_errors():
        await async_search(note, _SEARCH_SECONDS, _GATEWAY, source=(own_host, 0))
    found = await asyncio.gather(*(connections_of(*each) for each in locations.items()))
    return [router for routers in found for router in routers]


async def connections_of(host: str, location: str) -> list[UpnpRouter]:
    try:
        with _as_router_errors():
            device = await UpnpFactory(_Requester(host), non_strict=True).async_create_device(location)
    except RouterError:
        return []
    return [UpnpRouter(each) for each in device.all_services if each.service_type.startswith(_CONNECTIONS)]


class _Requester(UpnpRequester):
    """Talks only to the machine that answered the search, whatever addresses its documents name."""

    def __init__(self, host: str) -> None:
        self._host = host

    async def async_http_request(self, http_request: HttpRequest) -> HttpResponse:
        # guard: a router names no other host
        if URL(http_request.url).host != self._host:
            raise UpnpError("the router names another host")
        async with aiohttp.request(
            http_request.method,
            http_request.url,
            headers=http_request.headers,
            data=http_request.body,
            allow_redirects=False,
            timeout=aiohttp.ClientTimeout(_REQUEST_SECONDS),
        ) as reply:
            body = b""
            async for more in reply.content.iter_any():
                if len(body := body + more) > limits.MESSAGE_BYTES:
                    raise UpnpError("the router's reply is too long")
            return HttpResponse(reply.status, reply.headers, body.decode(errors="replace"))


def _key(port: int) -> dict[str, object]:
    return {"NewRemoteHost": "", "NewExternalPort": port, "NewProtocol": "TCP"}


@contextmanager
def _as_router_errors() -> Iterator[None]:
    try:
        yield
    except UpnpActionError as error:
        raise RouterError(repr(error), error.error_code) from None
    except Exception as error:  # the library lets out its parsers' errors, on a document that is odd
        raise RouterError(repr(error)) from None
