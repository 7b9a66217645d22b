"""`robust`'s standings and refusals, in words."""

import numpy as np

from peerd.base.ids import short
from peerd.base.text import counted, some
from peerd.trust.arrays import Floats
from peerd.trust.evidence import DAY, HALF_LIFE
from peerd.trust.files import ANY_NAME, TaggedFile
from peerd.trust.robust.anchors import anchoring_in
from peerd.trust.robust.standing import OWN_WEIGHT, FileStanding, Standings
from peerd.trust.robust.testimony import UNCHECKED_WEIGHT
from peerd.trust.scheme import Objection
from peerd.trust.view import View

BELIEVED = 0.05  # a rater of less weight is said to be discounted
_NAMED = 5


def provider_objection(view: View, peer: int) -> Objection | None:
    standings = view.derived(Standings)
    if (refusal := standings.refusal_of(peer)) is None:
        return None
    source = f"; they are from {_names(view, refusal.accusers)}" if refusal.accusers else ""
    return Objection(
        f"about {counted(refusal.verdicts, 'believed bad verdict')} outweigh its good ones "
        f"(score {standings.scores[peer]:.2f}){source}",
        by_hearsay=bool(refusal.accusers),
    )


def file_objection(view: View, file: TaggedFile) -> Objection | None:
    if (refusal := view.derived(Standings).refusal_of_file(file)) is None:
        return None
    if not refusal.accusers:
        return Objection("you found this file bad")
    return Objection(
        f"peers that you trust found this file bad: {_names(view, refusal.accusers)}", by_hearsay=True
    )


def provider_reasons(view: View, peer: int) -> list[str]:
    found, world, ratings = view.derived(Standings), view.world, view.world.ratings
    claims = [
        (
            int(world.rater[each]),
            ratings.bad[each] > 0,
            f"says {ratings.good[each]:.0f} good"
            + (f" ({ratings.unchecked[each]:.0f} unchecked)" if ratings.unchecked[each] else "")
            + f" and {ratings.bad[each]:.0f} bad",
        )
        for each in view.ratings_of(peer)
    ]
    return [
        f"The score {found.scores[peer]:.2f} comes from {found.good[peer]:.1f} good and "
        f"{found.bad[peer]:.1f} bad in weighted evidence. Bad counts double, your own verdicts "
        f"{OWN_WEIGHT:g}-fold, an unchecked one {UNCHECKED_WEIGHT:g} of that, "
        f"and all halves in {HALF_LIFE / DAY:g} days.",
        *_hearsay(view, claims, found.raters.complaint),
    ]


def file_reasons(view: View, found: FileStanding) -> list[str]:
    own, told = found.own, found.told.where(found.told.rater != view.me)
    claims = [
        (rater, value < 0, _finding(value, name))
        for rater, value, name in zip(
            told.rater.tolist(), told.value.tolist(), told.name.tolist(), strict=True
        )
    ]
    ours = [f"You {_finding(*each)}." for each in zip(own.value.tolist(), own.name.tolist(), strict=True)]
    hearsay = _hearsay(view, claims, view.derived(Standings).raters.file_complaint)
    return [*(ours or ["You have not checked it."]), *hearsay]


def _finding(value: float, name: int) -> str:
    if value > 0:
        return "found it good"
    return "found it bad" if name == ANY_NAME else "found it bad under the name that it came by"


def _hearsay(view: View, claims: list[tuple[int, bool, str]], complaint: Floats) -> list[str]:
    """Names the raters that weigh most. A claim is a rater, whether it complains, and what it says."""
    raters = view.derived(Standings).raters
    weighed = [
        (float((complaint if complains else raters.praise)[rater]), rater, complains, text)
        for rater, complains, text in claims
    ]
    weighed.sort(key=lambda each: -each[0])
    lines = []
    for heading, believed in (("Counted", True), ("Discounted", False)):
        group = [each for each in weighed if (each[0] >= BELIEVED) == believed]
        lines += [
            f"{heading}: {short(view.world.peers[rater])} {text}, "
            f"with weight {weight:.2f}{_cause(view, rater)}."
            for weight, rater, _, text in group[:_NAMED]
        ]
        if rest := group[_NAMED:]:
            complaining = sum(complains for _, _, complains, _ in rest)
            lines.append(f"{heading}: {counted(len(rest), 'more rater')}, {complaining:,} with complaints.")
    return lines or ["No one else has rated it."]


def _cause(view: View, rater: int) -> str:
    if rater in view.blocked or rater in view.pinned:
        return f": you {'blocked' if rater in view.blocked else 'pinned'} it"
    raters = view.derived(Standings).raters
    is_anchored = anchoring_in(view.world, view.pinned) is not None
    sources, checkers = ("your anchors", "yours or your anchors'") if is_anchored else ("you", "yours")
    factor, cause = min(
        (raters.reach[rater], f"few good verdicts lead from {sources} to it"),
        (raters.consistency[rater], f"its verdicts are not borne out by {checkers}"),
        (
            raters.voice[rater],
            "its voice is spread over many claims, or shared with raters that say the same",
        ),
        (np.maximum(raters.vouched[rater], 0.5), "the verdicts that lead to it are mostly unchecked"),
    )
    return "" if factor > 0.7 else f": {cause}"


def _names(view: View, peers: list[int]) -> str:
    return some([short(view.world.peers[peer]) for peer in peers], _NAMED)
