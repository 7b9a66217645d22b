"""Structured logs on standard error: readable at a terminal, JSON otherwise."""

import logging
import os
import sys
from typing import Any

import structlog
from structlog.typing import EventDict, FilteringBoundLogger, Processor

from peerd.base.text import printable

log: FilteringBoundLogger = structlog.get_logger()


def configure_logs(level: str, style: str = "auto") -> None:
    terminal = sys.stderr.isatty()
    processors: list[Processor] = [structlog.processors.add_log_level]
    if style == "text" or (style == "auto" and terminal):
        colors = terminal and not os.environ.get("NO_COLOR")
        processors += [
            structlog.processors.TimeStamper(fmt="%H:%M:%S", utc=False),
            _disarm,
            structlog.dev.ConsoleRenderer(
                colors=colors, sort_keys=False, exception_formatter=structlog.dev.plain_traceback
            ),
        ]
    else:
        processors += [
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(default=str),
        ]
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    logging.basicConfig(level=logging.WARNING, handlers=[_LibraryLogs()], force=True)


def _disarm(_logger: Any, _method: str, event: EventDict) -> EventDict:
    return {key: printable(value) if isinstance(value, str) else value for key, value in event.items()}


class _LibraryLogs(logging.Handler):
    """Passes libraries' logs to ours.

    Malformed requests and hang-ups are logged only for debugging, since aiohttp's traceback for each would
    let anyone fill the log.
    """

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if _is_hang_up(record, error) or type(error).__module__ == "aiohttp.http_exceptions":
            log.debug(record.getMessage(), cause=str(error))
        else:
            log.log(record.levelno, record.getMessage(), library=record.name, exc_info=error)


def _is_hang_up(record: logging.LogRecord, error: BaseException | None) -> bool:
    """Whether the record only reports a lost connection.

    uvloop may still answer TLS on a socket that has just been reset, and logs that as fatal.
    """
    return isinstance(error, ConnectionError) or (
        record.getMessage().startswith("Fatal error on SSL") and str(error).endswith("the handler is closed")
    )
