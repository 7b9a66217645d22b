import csv
import subprocess
import sys
from datetime import date
from random import Random
from statistics import median

from peerd.filters.matching import Origin, SharedFilter, Voice, screen
from peerd.filters.rules import Content, Rule, RuleSet
from tests.bench import timed
from tests.support.processes import PEERD

NETWORKX = """
import csv, sys
import networkx as nx
graph = nx.DiGraph()
rows = csv.reader(open(sys.argv[1]))
next(rows)
graph.add_weighted_edges_from((i, j, float(v)) for i, j, v in rows)
out = csv.writer(sys.stdout)
out.writerow("iv")
out.writerows(nx.pagerank(graph, alpha=0.85, tol=1e-14, max_iter=1000).items())
"""
COST = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6)
"""


def compute(folder):
    rng, pairs = Random(1), {}
    while len(pairs) < 1_000_000:  # distinct and positive, which is all that pagerank can take
        rater, rated = rng.randrange(100_000), int(100_000 * rng.random() ** 2)
        if rater != rated:
            pairs[rater, rated] = rng.randint(1, 10)
    (ratings := folder / "ratings.csv").write_text(
        "i,j,v\n" + "".join(f"u{i},u{j},{v}\n" for (i, j), v in pairs.items())
    )

    def run(*command):
        with (folder / "out.csv").open("w") as out:
            seconds = timed(
                lambda: subprocess.run([*command, ratings], stdout=out, stderr=subprocess.DEVNULL, check=True)
            )
        with (folder / "out.csv").open() as out:
            return seconds, {row["i"]: float(row["v"]) for row in csv.DictReader(out)}

    rounds = [(run(*PEERD, "compute"), run(sys.executable, "-c", NETWORKX)) for _ in range(3)]
    ours, theirs = (median(each[side][0] for each in rounds) for side in (0, 1))
    (_, our_values), (_, their_values) = rounds[0]
    distance = sum(abs(our_values[peer] - value) for peer, value in their_values.items())
    yield (
        f"a million ratings: {ours:.2f} s; networkx: {theirs:.2f} s; "
        f"{theirs / ours:.1f} x as fast; L1 distance {distance:.0e}"
    )


def long_rows(folder):
    """As a database exports them: quoted ids of 64 characters, and ISO times."""
    million, ten_million = (_export(folder / f"{count}.csv", count) for count in (1_000_000, 10_000_000))
    ours, peak = map(median, zip(*(_cost(*PEERD, "compute", million) for _ in range(3)), strict=True))
    yield f"a million long ratings: {ours:.1f} s, {peak:.0f} MB"
    seconds, peak = _cost(*PEERD, "compute", ten_million)
    yield f"ten million, among ten times the peers: {seconds:.1f} s, {peak:.0f} MB; {seconds / ours:.1f} x"


def _export(path, count):
    rng = Random(1)
    ids = [rng.randbytes(32).hex() for _ in range(count // 10)]
    days = [date.fromordinal(738_000 + day).isoformat() for day in range(1000)]
    clocks = [f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}" for second in range(86_400)]
    with path.open("w") as out:
        out.write('"rater","rated","value","time"\n')
        for _ in range(count // 100_000):
            columns = (rng.choices(each, k=100_000) for each in (ids, ids, range(-2, 11), days, clocks))
            out.writelines(map('"{}","{}",{},"{}T{}Z"\n'.format, *columns))
    return path


def _cost(*command):
    """Seconds, and the peak in MB. A small process starts it, since a child's peak begins at its parent's."""
    done = subprocess.run([sys.executable, "-c", COST, *command], capture_output=True, text=True, check=True)
    return tuple(map(float, done.stdout.split()))


def filters(folder):
    rng, costs = Random(1), {}
    for count in (1000, 100_000):
        rules = [Rule(rng.randbytes(32).hex()) for _ in range(count)]
        authors = {Origin(str(start), "x"): rules[start : start + 500] for start in range(0, count // 2, 500)}
        sets = RuleSet(), RuleSet(rules[count // 2 :]), SharedFilter(authors.items())
        voices = {origin.author: Voice.PROVEN for origin in authors}

        def check(offers, sets=sets, voices=voices):
            return timed(lambda: [screen(offer, *sets, voices) for offer in offers]) / len(offers)

        def offers(rules=rules):  # one in ten is blocked
            return [
                Content("name", rng.choice(rules).sha256 if n % 10 == 0 else rng.randbytes(32).hex(), 1, None)
                for n in range(50_000)
            ]

        costs[count] = 1e6 * median(check(offers()) for _ in range(7))
    yield (
        f"an offer against 1,000 rules: {costs[1000]:.2f} µs; 100,000: "
        f"{costs[100_000]:.2f} µs; {costs[100_000] / costs[1000]:.2f} x"
    )
