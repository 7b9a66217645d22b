import importlib
import sys
import tempfile
from pathlib import Path

from tests.bench import cpu_ticks

BENCHMARKS = {
    "transfer": "transfers:one_large_file",
    "swarm": "transfers:four_providers",
    "relay": "relays:through_a_relay",
    "small": "folders:many_small_files",
    "many": "folders:ten_times_the_files",
    "distant": "distant:from_a_distant_friend",
    "words": "words:word_searches",
    "api": "requests:trust_queries",
    "half": "requests:gossip_message",
    "testbed": "hundred:cpu_of_the_testbed",
    "hundreds": "hundred:three_times_the_peers",
    "sweep": "sweeps:two_cores",
    "compose": "hundred:memory_of_compose",
    "crowd": "large:among_thousands",
    "steps": "scale:push_sum",
    "shares": "scale:shares",
    "pick": "picks:ten_times_the_ratings",
    "ratings": "ratings:among_many",
    "compute": "offline:compute",
    "long": "offline:long_rows",
    "watching": "watching:at_rest",
    "graph": "graphs:a_million",
    "graphs": "graphs:ten_times_the_graph",
    "filters": "offline:filters",
    "mediator": "mediation:ten_times_the_size",
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
for name in sys.argv[1:] or BENCHMARKS:
    module, _, function = BENCHMARKS[name].partition(":")
    stolen_before, all_before = cpu_ticks()
    with tempfile.TemporaryDirectory(prefix="peerd-bench-") as folder:
        for line in getattr(importlib.import_module(f"tests.bench.{module}"), function)(Path(folder)):
            print(f"{name:9}{line}", flush=True)
    stolen_after, all_after = cpu_ticks()
    stolen = (stolen_after - stolen_before) / max(1, all_after - all_before)
    print(f"{name:9}the hypervisor took {stolen:.0%} of the CPU meanwhile", flush=True)
