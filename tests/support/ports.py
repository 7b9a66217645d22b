"""Ports that stay ours while a server is down.

The system hands a free port to any outgoing connection, or to any server that asks for port 0, and other
tests run beside this one. So a server that is to come back on its port needs someone to hold it.
"""

import socket
import sys


def reserved_address(stack):
    """Held by a socket that does not listen. A server can share its port, but only by naming it."""
    held = stack.enter_context(socket.socket())
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    held.bind(("127.0.0.1", 0))
    port = held.getsockname()[1]
    if sys.platform != "linux":  # elsewhere the two cannot share
        held.close()
    return f"127.0.0.1:{port}"
