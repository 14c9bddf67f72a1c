"""Listening sockets."""

import socket
from contextlib import suppress

from gateway.settings import Address


class ListenError(Exception):
    pass


def listen_on(address: Address, setting: str, client_timeout: float) -> socket.socket:
    # Fall back to IPv4 where the kernel lacks IPv6, so that `[::]` works on every node.
    if address.host == "::" and not socket.has_dualstack_ipv6():
        address = Address("0.0.0.0", address.port)
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server(
            (address.host, address.port),
            family=family,
            backlog=2048,
            dualstack_ipv6=address.host == "::",
        )
    except OSError as error:
        cause = (error.strerror or "").partition(" (while")[0]
        raise ListenError(f"{setting}: cannot listen on {address}: {cause}") from None
    listener.setblocking(False)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        # Accepted sockets inherit this option, which ends a download whose client stops reading.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(client_timeout * 1000))
    return listener


def accept_pending(listener: socket.socket) -> list[socket.socket]:
    """Accept the connections in the backlog, which closing the listener would reset."""
    accepted = []
    with suppress(OSError):
        while True:
            accepted.append(listener.accept()[0])
    return accepted


def bound_address(listener: socket.socket) -> Address:
    host, port = listener.getsockname()[:2]
    return Address(host, port)
