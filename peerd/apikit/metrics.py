"""Prometheus metrics, read from the service when scraped so that hot paths pay nothing for them."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from aiohttp import web


class Metric(NamedTuple):
    name: str  # one that ends in _total is a counter
    help: str
    value: float | Mapping[str, float]
    label: str = ""  # for the keys of a mapping


def metrics_response(metrics: Iterable[Metric]) -> web.Response:
    from prometheus_client import core, generate_latest

    class Snapshot:
        def collect(self) -> Iterator[Any]:
            yield from _process_collector().collect()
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


@cache
def _process_collector() -> Any:
    from prometheus_client import PROCESS_COLLECTOR

    return PROCESS_COLLECTOR
