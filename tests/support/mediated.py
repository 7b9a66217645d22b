"""Keys that use a mediator by hand, and a replay of what it has committed."""

import asyncio
import weakref
from collections import defaultdict

import sqlalchemy

from mediator.rules import RULES, Account, Standing, Transfer
from mediator.store import schema
from mediator.store.database import MediatorDatabase
from peerd.protocol import mediation
from peerd.protocol.mediation import AcceptRequest, Beat, BrokerRequest, Registration, VerdictNote
from peerd.transport.errors import PeerError, Rejected
from tests.support.nodes import stranger
from tests.support.waiting import eventually

HASH = "ab" * 32
SONG = {"song.ogg": b"music"}
_listing = weakref.WeakSet()  # the providers that have registered HASH


async def user_of(net, mediator, files=None, **settings):
    peer = await net.peer(
        files, join=[], mediator=mediator.address, scheme="mediated", reshare="never", **settings
    )
    await eventually(lambda: peer.node.mediator.up and peer.node.mediator.files == len(files or ()))
    return peer


async def points(mediator, peer):
    account = (await mediator.trust())[peer.id]
    return round(account["good"]), round(account["bad"])


async def counted(mediator, peer, good, bad):
    async def agrees():
        return await points(mediator, peer) == (good, bad)

    await eventually(agrees)


async def set_points(mediator, peer, **points):
    await mediator.service.database.run(
        lambda db: db.execute(
            schema.accounts.update().where(schema.accounts.c.peer == peer.id).values(points)
        )
    )


async def patiently(caller, target, call, request):
    """As a peer would: busy is no answer."""
    for _ in range(600):
        try:
            return await caller.call(target, call, request)
        except Rejected as error:
            if error.code != "busy":
                raise
        await asyncio.sleep(0.1)
    raise AssertionError(f"{call.name} stayed busy")


async def refusal(caller, target, call, request):
    """The code with which it is refused, or None."""
    try:
        await caller.call(target, call, request)
    except Rejected as error:
        return error.code
    return None


async def admitted(mediator, requester, provider, digest):
    """Through the gate of a real provider. Returns a bad verdict on that transfer."""
    wanted = BrokerRequest(provider=provider.id, sha256=digest)
    transfer = (await patiently(requester, mediator, mediation.BROKER, wanted)).transfer
    accept = AcceptRequest(sha256=digest, mediator=mediator.id, transfer=transfer)
    signature = (await patiently(requester, provider, mediation.ACCEPT, accept)).signature
    return VerdictNote(transfer=transfer, good=False, acceptance=signature)


async def logged_in(stack, mediator, count):
    users = [await stranger(stack) for _ in range(count)]
    for user in users:
        await user.call(mediator, mediation.LOGIN, Beat(seconds=600))
    return users


async def verdict_note(mediator, requester, provider, good):
    """A transfer that the mediator has brokered and the provider has signed for."""
    if provider not in _listing:
        await provider.call(mediator, mediation.REGISTER, Registration(add=[("file", HASH, 1)], more=True))
        _listing.add(provider)
    transfer = (
        await requester.call(mediator, mediation.BROKER, BrokerRequest(provider=provider.id, sha256=HASH))
    ).transfer
    signature = provider.identity.sign(
        mediation.ACCEPTANCE, mediation.acceptance_of(transfer, requester.id, HASH)
    )
    return VerdictNote(transfer=transfer, good=good, acceptance=signature)


def committed(url):
    """The journal with each line's provider, and the accounts."""
    database = MediatorDatabase(url)
    with database.engine.connect() as db:
        lines = sqlalchemy.select(
            schema.journal, schema.transfers.c.provider, schema.transfers.c.ended_at
        ).outerjoin(schema.transfers, schema.transfers.c.id == schema.journal.c.transfer)
        journal = db.execute(lines.order_by(schema.journal.c.sequence)).all()
        accounts = {row.peer: Account(*row[1:]) for row in db.execute(sqlalchemy.select(schema.accounts))}
    database.close()
    return journal, accounts


def check_replay(url, rules, anchors=()):
    """The stored accounts are exactly what the pure rules make of the journal. Returns the journal."""
    journal, stored = committed(url)
    accounts, standings, points, rules = (
        defaultdict(Account),
        defaultdict(Standing),
        {},
        RULES[rules](anchors),
    )
    for line in journal:
        standing = standings[line.provider]
        transfer = Transfer(line.transfer, line.peer, line.provider, line.ended_at is not None)
        if line.kind == "verdict":
            assert line.transfer not in points, "a verdict was counted twice"
            points[line.transfer] = rules.apply(accounts, standing, transfer, line.value)
        elif line.kind == "correction":
            rules.correct(accounts, standing, transfer, line.value, points[line.transfer])
        elif line.kind == "penalty":
            rules.penalise(accounts[line.peer])
        elif line.kind == "pardon":
            rules.pardon(accounts[line.peer])
        else:
            accounts[line.peer].files += line.value
    assert stored == {peer: accounts[peer] for peer in stored}
    return journal


async def kill_under_load(stack, mediator, url, kills, rng):
    """Returns how many verdicts were acknowledged."""
    users, acknowledged, unsure = await logged_in(stack, mediator, 8), set(), []

    async def give_verdicts(requester):
        while True:
            note = await verdict_note(
                mediator,
                requester,
                rng.choice([each for each in users if each is not requester]),
                rng.random() < 0.7,
            )
            unsure.append((requester, note))
            await requester.call(mediator, mediation.VERDICT, note)
            acknowledged.add(note.transfer)
            unsure.remove((requester, note))

    for _ in range(kills):
        load = [asyncio.create_task(give_verdicts(user)) for user in users]
        target = len(acknowledged) + rng.randint(5, 60)
        while len(acknowledged) < target and not any(task.done() for task in load):
            await asyncio.sleep(rng.uniform(0, 0.01))
        assert len(acknowledged) >= target
        mediator.kill()
        assert all(isinstance(end, PeerError) for end in await asyncio.gather(*load, return_exceptions=True))
        await asyncio.to_thread(mediator.start)
        assert acknowledged <= {line.transfer for line in check_replay(url, "fair")}
        while unsure:  # as a peer does with those that it has had no answer to
            requester, note = unsure.pop()
            await requester.call(mediator, mediation.VERDICT, note)
            acknowledged.add(note.transfer)
    assert sorted(acknowledged) == sorted(line.transfer for line in check_replay(url, "fair"))
    return len(acknowledged)
