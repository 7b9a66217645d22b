"""The mediator's read-only REST API.

In a closed network, a caller without the token sees only ids and scores.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from aiohttp import web
from pydantic import Field
from sqlalchemy import Connection

from mediator import rules
from mediator.rules import Account
from mediator.service import Mediator
from mediator.store import ledger, members
from peerd import __version__
from peerd.apikit.metrics import Metric, metrics_response
from peerd.apikit.public import Public
from peerd.apikit.routes import Model, Page, Paging, Routes
from peerd.apikit.server import Health
from peerd.base.errors import Busy
from peerd.base.ids import resolve
from peerd.network.access import Kind

routes = Routes()
Outcome = TypeVar("Outcome")


class Status(Model):
    id: Public[str]
    version: str
    listen: str
    network: str
    access: Kind = Field(description="Who may use it.")
    expelled: bool = Field(
        description="Whether it has lost its place in a network that is joined by invitation."
    )
    rules: str
    gate_cap: float
    anchors: list[str] = Field(description="The pre-trusted peers.")
    peers: int = Field(description="How many peers are online now.")
    database: str = Field(description="`sqlite` or `postgresql`.")


class Trust(Model):
    peer: Public[str]
    trust: Public[float] = Field(description="The paper's TP: (good - bad) / (good + bad).")
    good: float = Field(description="Good points, the paper's GR.")
    bad: float = Field(description="Bad points, the paper's BR.")


class TrustDetail(Trust):
    score: Public[float]
    weight: float = Field(description="Of its verdicts: 1 without anchors; else 0 to 1, and 2 for an anchor.")
    recommenders: list[Trust]
    non_recommenders: list[Trust]


class OnePeer(Model):
    peer: str = Field(pattern=r"^[a-zA-Z2-7]{1,52}$", description="An id, or a unique prefix of one.")


@routes.add("GET", "/v1/status", public=True)
async def status(mediator: Mediator) -> Status:
    """This mediator's id, address and rules."""
    return Status(
        id=mediator.identity.id,
        version=__version__,
        listen=str(mediator.listen),
        network=mediator.network,
        access=mediator.access.kind,
        expelled=not mediator.access.admits(mediator.identity.id),
        rules=mediator.settings.rules,
        gate_cap=mediator.cap,
        anchors=sorted(mediator.rules.anchors),
        peers=await _read(mediator, lambda db: members.count_online(db, time.time())),
        database=mediator.database.engine.name,
    )


@routes.add("GET", "/readyz", public=True)
async def ready(mediator: Mediator) -> Health:
    """Answers 503 while the database takes no write. A mediator that is only busy is ready."""
    # Busy counts as ready. If a load balancer removed every busy replica, a flood would cause an outage, and
    # the providers' gates would fall back to old trust values.
    with suppress(Busy):
        async with mediator.database.promptly():
            await mediator.database.check()
        return Health(status="ok")
    return Health(status="busy")


@routes.add("GET", "/v1/trust", public=True)
async def trust(mediator: Mediator, params: Paging) -> Page[Trust]:
    """The trust of every peer that has ever logged in, sorted by id."""
    start = int(params.after)
    rows = await _read(mediator, lambda db: ledger.page(db, start, params.limit + 1))
    cursor = str(start + params.limit) if len(rows) > params.limit else None
    return Page[Trust](items=[_item(*row) for row in rows[: params.limit]], next=cursor)


@routes.add("GET", "/v1/trust/{peer}", public=True)
async def trust_in(mediator: Mediator, params: OnePeer) -> TrustDetail:
    """One peer's trust and score, with the peers that rated it good and bad."""
    peer = resolve(
        params.peer, await _read(mediator, lambda db: ledger.beginning_with(db, params.peer.lower()))
    )
    account, said = await _read(
        mediator, lambda db: (ledger.load(db, [peer])[peer], ledger.raters_of(db, [peer])[peer])
    )
    return TrustDetail(
        **dict(_item(peer, account)),
        score=mediator.rules.score(account, said),
        weight=mediator.rules.weight(peer, account),
        recommenders=[
            _item(rater, theirs) for rater, (verdict, theirs) in said.items() if verdict == rules.GOOD
        ],
        non_recommenders=[
            _item(rater, theirs) for rater, (verdict, theirs) in said.items() if verdict == rules.BAD
        ],
    )


@routes.add("GET", "/metrics", public=True, media="text/plain")
async def metrics(mediator: Mediator) -> web.Response:
    """Metrics for Prometheus."""
    online, changes = await _read(
        mediator, lambda db: (members.count_online(db, time.time()), ledger.changes(db))
    )
    return metrics_response(
        [
            Metric("peerd_mediator_peers", "Peers online", online),
            Metric(
                "peerd_mediator_changes_total",
                "Verdicts, corrections and penalties, at all replicas",
                changes,
            ),
            Metric(
                "peerd_mediator_refused_calls_total",
                "Calls that were refused",
                mediator.server.refusals,
                "code",
            ),
        ]
    )


async def _read(mediator: Mediator, work: Callable[[Connection], Outcome]) -> Outcome:
    """Run `work` in a transaction. All API callers share one turn, so they cannot crowd out the peers."""
    async with mediator.database.promptly():
        return await mediator.database.run_for("api", work)


def _item(peer: str, account: Account) -> Trust:
    return Trust(peer=peer, trust=account.trust, good=account.good, bad=account.bad)
