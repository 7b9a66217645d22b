"""Ratings of peers, from applications."""

from typing import Annotated, Literal

from pydantic import Field

from peerd.api.downloads import Sha256
from peerd.apikit.routes import Body, Model, Routes
from peerd.base import limits
from peerd.node.node import Node
from peerd.reputation.ratings import Given
from peerd.store.verdicts import VerdictRow

routes = Routes()

# Dots alone would not survive in a URL's path.
Key = Annotated[str, Field(max_length=limits.NAME_CHARS, pattern=r"^\.*[^\x00-\x1f.][^\x00-\x1f]*$")]


class NewRating(Body):
    peer: str = Field(min_length=1, max_length=52, description="An id, or a unique prefix of a known one.")
    verdict: Literal["good", "bad"]
    key: Key = Field(description="It counts once. Sent again with the other verdict, it is a correction.")
    sha256: Sha256 | None = Field(
        None, description="The file that it is about, which counts once for a peer."
    )


class NewRatings(Body):
    items: list[NewRating] = Field(max_length=limits.RATINGS_AT_ONCE)


class StoredRating(Model):
    key: str
    peer: str
    verdict: Literal["good", "bad"]
    sha256: str | None
    time: float = Field(description="When it was given or last corrected, in Unix seconds.")


class StoredRatings(Model):
    items: list[StoredRating]


class OneRating(Model):
    key: Key


@routes.add("POST", "/v1/ratings", scope="rate")
async def give_ratings(node: Node, body: NewRatings) -> StoredRatings:
    """Rate peers. All are on the disk before the answer, or none is stored."""
    batch = [
        Given(each.key, each.peer, each.verdict == "good", each.sha256 and each.sha256.lower())
        for each in body.items
    ]
    return StoredRatings(items=list(map(_shown, await node.ratings.give(batch))))


@routes.add("GET", "/v1/ratings/{key}", scope="read")
async def rating(node: Node, params: OneRating) -> StoredRating:
    """One rating."""
    return _shown(await node.ratings.get(params.key))


@routes.add("DELETE", "/v1/ratings/{key}", scope="rate")
async def take_rating_back(node: Node, params: OneRating) -> StoredRating:
    """Take a rating back."""
    return _shown(await node.ratings.take_back(params.key))


def _shown(row: VerdictRow) -> StoredRating:
    verdict: Literal["good", "bad"] = "good" if row.good else "bad"
    return StoredRating(
        key=row.key, peer=row.provider, verdict=verdict, sha256=row.sha256 or None, time=row.time
    )
