"""The local REST API, the metrics and the web page."""

from peerd.api import downloads, files, filters, page, status, trust

routes = [*status.routes, *trust.routes, *files.routes, *downloads.routes, *filters.routes, *page.routes]
