"""Rating, pre-trust and pair files, from their text."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from peerd.base.errors import InvalidInput
from peerd.base.text import counted, some
from peerd.tables.headings import PAIRS, PRETRUST, RATINGS, is_usual
from peerd.tables.ids import Ids, respellings
from peerd.tables.lines import fault
from peerd.tables.numbers import Numbers
from peerd.tables.report import Report, quoted
from peerd.tables.table import Table
from peerd.tables.times import Times, is_time
from peerd.trust.arrays import Floats, Indices
from peerd.trust.offline import RatingList

# As KONECT, SNAP and Matrix Market say it.
_SYMMETRIC = re.compile(r"%\s*sym\b|#\s*Undirected graph|%%MatrixMarket .* symmetric")
_BIPARTITE = re.compile(r"%\s*bip\b")


def parse_ratings(
    blocks: Iterable[str], report: Report, columns: str | None = None, *, needs_times: bool = True
) -> RatingList:
    """Without `needs_times`, a column that only seems to be the time may turn out to be something else."""
    ids = Ids()
    table = Table(blocks, RATINGS, report, ids.is_known, columns)
    layout, raters, rateds = table.layout, [], []
    values, times = Numbers(layout.separator, report), Times(report)
    is_timed = "time" in layout.places
    heading = layout.header[layout.places["time"]] if is_timed and layout.header else "time"
    may_drop_times = not (needs_times or columns or is_usual(heading, RATINGS.roles["time"]))

    def timing(step: Callable[[], Floats | None]) -> Floats | None:
        nonlocal is_timed
        try:
            return step() if is_timed else None
        except InvalidInput as error:
            if not may_drop_times:
                raise
            is_timed = False
            report.warnings.append(f"{error}. The times are ignored, which changes nothing for this scheme")
            return None

    for rows in table:
        raters.append(ids.numbers(rows, "rater"))
        rateds.append(ids.numbers(rows, "rated"))
        values.add(rows.cells.get("value") or ["1"] * len(rows.lines), rows.lines)
        timing(lambda: times.add(rows.cells["time"], rows.lines))  # noqa: B023
    if not raters:
        raise InvalidInput("there are no ratings in it")
    rater, rated = np.concatenate(raters), np.concatenate(rateds)
    value, time = values.close(), timing(times.close)
    table.close(lambda peer: int(np.sum((rater == ids.get(peer)) | (rated == ids.get(peer)))) > 1)
    report.warnings += ids.doubts()
    if "value" in layout.guessed and is_time(str(value.min())) and is_time(str(value.max())):
        report.warnings.append(
            "the values look like times; if they are, give --columns rater=1,rated=2,time=3"
        )
    if own := int(np.count_nonzero(rater == rated)):
        report.used -= own
        report.skipped["self-rating"] += own
    if any(map(_BIPARTITE.match, table.comments)):
        report.warnings.append(
            "the file says `bip`: its two columns number different things, but count as one"
        )
    if any(map(_SYMMETRIC.match, table.comments)):
        report.notes.append("the file says that it is undirected, so each row counts both ways")
        rater, rated = np.concatenate([rater, rated]), np.concatenate([rated, rater])
        value, time = np.tile(value, 2), None if time is None else np.tile(time, 2)
    return RatingList(ids.peers, rater, rated, value, time)


def parse_pairs(
    blocks: Iterable[str], report: Report, known: Collection[str], columns: str | None = None
) -> list[tuple[str, str]]:
    """Further columns are ignored, so a rating file serves as its own list of pairs."""
    ids = Ids()
    table = Table(blocks, PAIRS, report, lambda peer: peer in known or ids.is_known(peer), columns)
    numbered: list[tuple[int, int, int]] = []
    for rows in table:
        viewers, providers = ids.numbers(rows, "rater"), ids.numbers(rows, "rated")
        numbered += zip(rows.lines, viewers.tolist(), providers.tolist(), strict=True)
    table.close(known.__contains__)
    if not numbered:
        report.warnings.append("there are no pairs in it")
    if strangers := [peer for peer in ids.peers if peer not in known]:
        report.warnings.append(f"{unknown_peers(strangers, known)}. Such a peer counts as a newcomer")
    return [(ids.peers[viewer], ids.peers[provider]) for _, viewer, provider in sorted(numbered)]


def parse_pretrust(blocks: Iterable[str], report: Report, known: Collection[str]) -> dict[str, float]:
    ids = Ids()
    table = Table(blocks, PRETRUST, report, known.__contains__)
    values, numbers = Numbers(table.layout.separator, report), list[Indices]()
    for rows in table:
        numbers.append(ids.numbers(rows, "peer"))
        added = values.add(rows.cells.get("value") or ["1"] * len(rows.lines), rows.lines)
        if added.min() < 0:
            raise fault(rows.lines[int(added.argmin())], "pre-trust cannot be negative")
    sums = np.bincount(np.concatenate(numbers), values.close()).tolist() if numbers else []
    weights = dict(zip(ids.peers, sums, strict=True))
    table.close(known.__contains__)
    if not any(sums):
        raise InvalidInput("it gives no peer any pre-trust")
    if repeats := report.used - len(weights):
        report.warnings.append(
            f"the weights of a peer that is named again add up ({counted(repeats, 'row')})"
        )
    if strangers := [peer for peer, weight in weights.items() if weight and peer not in known]:
        if not any(weight for peer, weight in weights.items() if peer in known):
            raise InvalidInput(f"{unknown_peers(strangers, known)}. So every rated peer would get 0")
        share = sum(map(weights.__getitem__, strangers)) / sum(sums)
        report.warnings.append(f"{unknown_peers(strangers, known)}. That takes {share:.0%} of the pre-trust")
    return weights


def unknown_peers(strangers: Sequence[str], known: Iterable[str]) -> str:
    meant = respellings(strangers, known)
    first = sorted(strangers, key=lambda peer: peer not in meant)
    hint = (
        f" (did you mean {some([quoted(meant[peer]) for peer in first if peer in meant])}?)" if meant else ""
    )
    return f"no rating names {some([*map(quoted, first)])}{hint}"
