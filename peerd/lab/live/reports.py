"""What a testbed's peer tells the conductor of its node."""

from peerd.base.ids import tag_of
from peerd.lab.live.protocol import (
    Count,
    Opinion,
    Report,
)
from peerd.node.node import Node
from peerd.protocol.packed import RATING, unpack_table
from peerd.protocol.records import RATINGS, SUMMARY
from peerd.protocol.spans import PLACES


def report_of(node: Node, extras: list[Node], *, scored: bool) -> Report:
    aggregator, directory = node.aggregator, node.directory
    live, row, span = directory.membership.live, aggregator.machine.row, directory.records.span
    values = dict(zip(aggregator.result.members.tolist(), aggregator.result.trust.tolist(), strict=True))
    return Report(
        live=len(live),
        findable=sum(not span.has(peer) or directory.records.get(peer, SUMMARY) is not None for peer in live),
        groups=PLACES // span.width,
        solves=aggregator.solves,
        settled=aggregator.settled and aggregator.converged and aggregator.verified,
        verified=aggregator.verified,
        audit_error=aggregator.audit_error,
        aggregation=aggregator.result.aggregation,
        cycle=aggregator.position.cycle,
        local_values=node.reputation.local_values(),
        row=(
            aggregator.position.aggregation,
            {peer: row[tag] for peer in live if (tag := tag_of(peer)) in row},
        ),
        trust={
            peer: values[tag_of(peer)]
            for peer in (node.id, *directory.membership.members)
            if tag_of(peer) in values
        },
        scores=node.reputation.scores(live) if scored else {},
        extra_values={extra.id: extra.reputation.local_values() for extra in extras},
        halves=aggregator.machine.steps,
        outcomes=aggregator.outcomes,
        exclusions={
            peer: exclusion.cause
            for peer in directory.membership.members
            if (exclusion := aggregator.machine.exclusions.latest.get(tag_of(peer)))
        },
    )


def count_at(node: Node, rater: str) -> Count:
    held = node.directory.records.get(rater, RATINGS)
    ratings = unpack_table(held.record.body if held else b"", RATING)
    return Count(verdicts=round(float(ratings["good"].sum() + ratings["bad"].sum())))


async def opinion_at(node: Node, peer: str) -> Opinion:
    from peerd.api.trust import OnePeer, trust_in

    found = await trust_in(node, OnePeer.model_construct(peer=peer))
    return Opinion(score=found.score, reasons=found.reasons)
