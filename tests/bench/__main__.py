import importlib
import sys
import tempfile
from pathlib import Path

BENCHMARKS = {
    "transfer": "transfers:one_large_file",
    "swarm": "transfers:four_providers",
    "small": "transfers:many_small_files",
    "api": "requests:trust_queries",
    "half": "requests:gossip_message",
    "steps": "scale:push_sum",
    "records": "scale:records",
    "shares": "scale:shares",
    "compute": "offline:compute",
    "filters": "offline:filters",
    "mediator": "mediation:ten_times_the_size",
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
for name in sys.argv[1:] or BENCHMARKS:
    module, _, function = BENCHMARKS[name].partition(":")
    with tempfile.TemporaryDirectory(prefix="peerd-bench-") as folder:
        for line in getattr(importlib.import_module(f"tests.bench.{module}"), function)(Path(folder)):
            print(f"{name:9}{line}", flush=True)
