import logging

import pytest
from structlog.testing import capture_logs

from peerd.base.logs import _LibraryLogs

CLOSED = RuntimeError("unable to perform operation on <TCPTransport closed=True>; the handler is closed")


@pytest.mark.parametrize(
    ("message", "error", "level"),
    [
        ("Error handling request", ConnectionResetError(), "debug"),
        ("Fatal error on SSL protocol", CLOSED, "debug"),
        ("Fatal error on SSL protocol", RuntimeError("another"), "error"),
        ("Task exception was never retrieved", CLOSED, "error"),
    ],
)
def test_only_a_hang_up_is_kept_out_of_the_log(message, error, level):
    (library := logging.Logger("asyncio")).addHandler(_LibraryLogs())
    with capture_logs() as events:
        library.error(message, exc_info=error)
    assert [each["log_level"] for each in events] == [level]
