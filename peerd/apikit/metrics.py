"""Prometheus metrics, read from the service when scraped so that hot paths pay nothing for them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

from aiohttp import web
from prometheus_client import PROCESS_COLLECTOR, core, generate_latest

# Anyone may read the metrics, so a label's values are peerd's own words: never a name, an address or a path.
Label = Literal["", "call", "cause", "code", "outcome", "state", "verdict"]


class Metric(NamedTuple):
    name: str  # a name that ends in _total is a counter; any other is a gauge
    help: str
    value: float | Mapping[str, float]
    label: Label = ""  # the label's name, if `value` is a mapping


def metrics_response(metrics: Iterable[Metric]) -> web.Response:
    class Snapshot:
        def collect(self) -> Iterator[Any]:
            yield from PROCESS_COLLECTOR.collect()
            for metric in metrics:
                kind = core.CounterMetricFamily if metric.name.endswith("_total") else core.GaugeMetricFamily
                family = kind(metric.name, metric.help, labels=[metric.label] if metric.label else [])
                values = metric.value if isinstance(metric.value, Mapping) else {"": metric.value}
                for key, value in values.items():
                    family.add_metric([key] if metric.label else [], value)
                yield family

    snapshot: Any = Snapshot()
    return web.Response(
        body=generate_latest(snapshot), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    )
