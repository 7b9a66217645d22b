"""The local REST API, the metrics and the web page."""

from peerd.api import files, filters, page, status, trust

routes = [*status.routes, *trust.routes, *files.routes, *filters.routes, *page.routes]
