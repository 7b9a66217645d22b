"""The routes for the peer's status, metrics and events."""

import asyncio
import json
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Literal

from aiohttp import web
from pydantic import Field

from peerd import __version__
from peerd.apikit.auth import Unauthorized
from peerd.apikit.metrics import Metric, metrics_response
from peerd.apikit.public import Public
from peerd.apikit.routes import Model, Routes
from peerd.apikit.server import Health
from peerd.network.access import Kind, Role
from peerd.network.reach.reachability import Reachable
from peerd.node.node import Node

routes = Routes()
_KEEPALIVE_SECONDS = 10
_GATHER_SECONDS = 0.1


class GossipState(Model):
    aggregation: Public[int]
    cycle: Public[int]
    running: Public[bool]
    halves_sent: Public[int]
    neighbours: Public[int]
    dropped: Public[int] = Field(description="How many peers are dropped now for forging halves.")
    avoided: Public[int] = Field(description="How many peers' halves are avoided now, without blame.")


class MediatorState(Model):
    id: str | None
    address: str
    up: bool
    trust: float | None = Field(description="This peer's trust at the mediator, as last heard.")


class PortMapping(Model):
    state: Literal["off", "searching", "mapped", "failed"]
    address: str | None = Field(description="Where the router forwards to this peer, as HOST:PORT.")
    detail: str | None = Field(description="Why no port is mapped.")
    remedy: str | None = Field(description="What to do about a failure, if members cannot reach this peer.")


class CurrentProblem(Model):
    code: str = Field(description="The kind of problem, such as `watching` or `scanner`. More may be added.")
    detail: str
    remedy: str = Field(description="How to mend the problem.")


class Status(Model):
    id: Public[str]
    name: str | None
    version: str
    access: Kind = Field(description="Who may join.")
    role: Role
    reachable: Reachable = Field(description="How members reached this peer when they dialled it back.")
    port_mapping: PortMapping
    relays: list[str] = Field(description="The relays through which this peer is reached.")
    relaying_for: int | None = Field(
        description="How many peers this peer relays for; null if it is no relay."
    )
    invited_by: str | None
    listen: str = Field(description="HOST:PORT, or `off`.")
    advertise: str | None = Field(
        description="The address given to others. Null until a first contact shows it."
    )
    network: str
    scheme: str
    peers: int = Field(description="How many other peers are alive.")
    files: int
    indexing: bool
    clusters: list[str]
    gossip: Public[GossipState]
    mediator: MediatorState | None
    problems: list[CurrentProblem] = Field(description="What is wrong now.")


@routes.add("GET", "/v1/status", public=True)
async def status(node: Node) -> Status:
    """This peer's id, settings and problems, and the state of its gossip."""
    machine = node.aggregator.machine
    client = node.mediator
    settings, mapping = node.settings, node.reach.mapper.mapping
    mediator = None
    if client and settings.mediator:
        address = str(settings.mediator.address)
        mediator = MediatorState(
            id=client.key, address=address, up=bool(client.up), trust=client.trust.get(node.id)
        )
    return Status(
        id=node.id,
        name=settings.name,
        version=__version__,
        access=node.access.kind,
        role=node.access.role_of(node.id),
        reachable=node.reach.state,
        port_mapping=PortMapping(**mapping._asdict() | {"address": mapping.address and str(mapping.address)}),
        relays=node.reach.reservations.held,
        relaying_for=len(node.reach.relay.reservations) if node.reach.relay else None,
        invited_by=node.access.inviter_of(node.id),
        listen=str(node.listen or "off"),
        advertise=str(node.announcer.address) if node.listen and node.announcer.address else None,
        network=settings.network,
        scheme=settings.scheme,
        peers=len(node.directory.membership.live),
        files=node.summariser.count,
        indexing=not node.shares.indexed.is_set(),
        clusters=sorted(node.clusters.names),
        gossip=GossipState(
            aggregation=machine.position.aggregation,
            cycle=machine.position.cycle,
            running=machine.running,
            halves_sent=machine.steps,
            neighbours=len(node.directory.neighbours()),
            **_excluded_counts(node),
        ),
        mediator=mediator,
        problems=[CurrentProblem(**each._asdict()) for each in node.problems()],
    )


@routes.add("GET", "/readyz", public=True)
async def ready(node: Node) -> Health:
    """Answers once the peer has started, which is when its API is served."""
    return Health(status="ok")


def _excluded_counts(node: Node) -> dict[str, int]:
    current = node.aggregator.machine.exclusions.current(monotonic()).values()
    dropped = sum(each.dropped for each in current)
    return {"dropped": dropped, "avoided": len(current) - dropped}


@routes.add("GET", "/metrics", public=True, media="text/plain")
async def metrics(node: Node) -> web.Response:
    """Metrics for Prometheus."""
    aggregator, tallies = node.aggregator, node.reputation.tallies.values()
    verdicts = {"good": sum(each.good for each in tallies), "bad": sum(each.bad for each in tallies)}
    states: Counter[str] = Counter(each.state for each in node.downloads.all.values())
    excluded, relay = _excluded_counts(node), node.reach.relay
    return metrics_response(
        [
            Metric("peerd_peers", "Live peers", len(node.directory.membership.live)),
            Metric("peerd_shared_files", "Files offered", node.summariser.count),
            Metric("peerd_hashed_files_total", "Files hashed", node.shares.hashed),
            Metric("peerd_served_bytes_total", "Bytes of files sent", node.uploads.bytes_sent),
            Metric(
                "peerd_cut_replies_total", "Replies given up for not being read", node.server.outbox.cut_off
            ),
            Metric("peerd_problems", "What `status` lists as wrong", len(node.problems())),
            Metric("peerd_relayed_streams", "Streams carried for others", len(relay.streams) if relay else 0),
            Metric("peerd_relayed_bytes_total", "Bytes carried", relay.carrier.bytes_carried if relay else 0),
            Metric("peerd_downloads", "Downloads remembered", states, "state"),
            Metric("peerd_verdicts", "Own verdicts", verdicts, "verdict"),
            Metric(
                "peerd_aggregation",
                "The aggregation that global trust comes from",
                aggregator.result.aggregation,
            ),
            Metric(
                "peerd_audit_error",
                "L1 distance of global trust from the exact solution",
                aggregator.audit_error,
            ),
            Metric("peerd_verified", "Whether global trust passed the audit", aggregator.verified),
            Metric("peerd_trust_age_seconds", "Since the aggregation of global trust ended", aggregator.age),
            Metric("peerd_results_total", "Results of aggregations", aggregator.outcomes, "outcome"),
            Metric("peerd_dropped_peers", "Peers that are dropped as forgers", excluded["dropped"]),
            Metric("peerd_avoided_peers", "Peers whose halves are avoided", excluded["avoided"]),
            Metric(
                "peerd_exclusions_total",
                "Times that a peer was dropped or, as an outlier, avoided",
                aggregator.machine.exclusions.counts,
                "cause",
            ),
            Metric("peerd_halves_sent_total", "Push-sum steps", aggregator.machine.steps),
            Metric(
                "peerd_request_bytes_total", "Bodies of requests to peers", node.client.bytes_sent, "call"
            ),
            Metric("peerd_reply_bytes_total", "Bodies of their replies", node.client.bytes_received, "call"),
            Metric(
                "peerd_refused_calls_total", "Peers' calls that were refused", node.server.refusals, "code"
            ),
        ]
    )


@routes.add("GET", "/v1/events", media="text/event-stream")
async def events(node: Node, request: web.BaseRequest, readmit: Callable[[], object]) -> web.StreamResponse:
    """Server-sent events: `peers`, `trust`, `files`, `filters`, `follows` and `download`."""
    response = web.StreamResponse(
        headers={"Content-Type": "text/event-stream", "Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    )
    with node.events.watch() as queue, suppress(ConnectionError, Unauthorized):
        await response.prepare(request)
        while True:
            readmit()
            await response.write(b": alive\n\n")
            with suppress(TimeoutError):
                while True:
                    async with asyncio.timeout(_KEEPALIVE_SECONDS):
                        batch = [await queue.get()]
                    # guard: a removed key hears no event
                    readmit()
                    batch += [queue.get_nowait() for _ in range(queue.qsize())]
                    lines = dict.fromkeys(
                        f"event: {kind}\ndata: {json.dumps(fields)}\n\n" for kind, fields in batch
                    )
                    await response.write("".join(lines).encode())
                    await asyncio.sleep(_GATHER_SECONDS)
    return response
