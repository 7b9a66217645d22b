"""The local REST API, the metrics and the web page."""

from peerd.api import downloads, files, filters, page, ratings, status, trust

routes = [
    *status.routes,
    *trust.routes,
    *ratings.routes,
    *files.routes,
    *downloads.routes,
    *filters.routes,
    *page.routes,
]
