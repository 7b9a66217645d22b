"""The local REST API, the metrics and the web page."""

from peerd.api import (
    downloads,
    filters,
    follows,
    graph_trust,
    graphs,
    keys,
    local_folders,
    page,
    peers,
    ratings,
    roles,
    search,
    shares,
    status,
    trust,
    verdicts,
    versions,
)

routes = [
    *status.routes,
    *peers.routes,
    *roles.routes,
    *trust.routes,
    *ratings.routes,
    *shares.routes,
    *search.routes,
    *downloads.routes,
    *follows.routes,
    *versions.routes,
    *verdicts.routes,
    *filters.routes,
    *graph_trust.routes,  # before the other routes of graphs, since they are tried in turn
    *graphs.routes,
    *keys.routes,
    *local_folders.routes,
    *page.routes,
]
