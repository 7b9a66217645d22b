"""Real ratings sent by REST, against networkx and `peerd compute`: python -m tests.bench.real_graph FILE

FILE has rows of rater, rated, value and Unix time, without a header, as SNAP's Bitcoin OTC has.
"""

import csv
import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import networkx

from tests.support.processes import Processes, run


def ranking(peer, column, query=""):
    found, cursor = {}, "0"
    while cursor:
        page = peer.api("GET", f"/v1/graphs/real/trust?after={cursor}{query}")
        found, cursor = found | {item["id"]: item[column] for item in page["items"]}, page["next"]
    return found


def computed(file, *flags):
    return {
        item["i"]: item["v"] for item in json.loads(run("compute", file, "--json", *flags).stdout)["items"]
    }


def by_networkx(rows, weight_of):
    """PageRank over the pairs whose values add up to more than nothing."""
    sums, sizes, graph = Counter(), Counter(), networkx.DiGraph()
    for rater, rated, value, _ in rows:
        graph.add_nodes_from((rater, rated))
        sums[rater, rated] += value
        sizes[rater, rated] += abs(value)
    positive = [pair for pair, total in sums.items() if total > 0 and pair[0] != pair[1]]
    graph.add_weighted_edges_from((*pair, weight_of(sums[pair], sizes[pair])) for pair in positive)
    return networkx.pagerank(graph, tol=1e-15, max_iter=1000)


def report(what, ours, theirs, tolerance):
    assert ours.keys() == theirs.keys()
    differences = [abs(ours[each] - theirs[each]) for each in ours]
    print(f"{what}: at most {max(differences):.1e} apart, {sum(differences):.1e} in all, {len(ours):,} ids")
    assert max(differences) <= tolerance


def compare(file, peer):
    with file.open() as lines:
        rows = [(rater, rated, float(value), float(time)) for rater, rated, value, time in csv.reader(lines)]
    fields = "key", "rater", "rated", "value", "time"
    items = [dict(zip(fields, (str(number), *row), strict=True)) for number, row in enumerate(rows)]
    peer.api("PUT", "/v1/graphs/real", {"scheme": "gossiptrust"})
    for start in range(0, len(items), 1000):
        peer.api("POST", "/v1/graphs/real/ratings", {"items": items[start : start + 1000]})
    report("global trust, networkx", ranking(peer, "global"), by_networkx(rows, lambda total, _: total), 1e-6)
    report("global trust, compute", ranking(peer, "global"), computed(file), 1e-12)

    peer.api("PUT", "/v1/graphs/real", {"scheme": "robust"})
    if len({row[:2] for row in rows}) == len(rows):  # otherwise the ratings' ages enter `robust`'s means
        means = by_networkx(rows, lambda total, size: total / size)
        report("`robust`'s global trust, networkx", ranking(peer, "global"), means, 1e-6)
    raters = [rater for rater, _ in Counter(row[0] for row in rows).most_common()]
    for viewer in (raters[0], raters[len(raters) // 20], raters[-1], "newcomer"):
        ours = ranking(peer, "score", f"&as={viewer}")
        report(f"scores as {viewer} sees them, compute", ours, computed(file, "--as", viewer), 1e-12)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        compare(Path(sys.argv[1]), processes.peer("--listen", "off"))
