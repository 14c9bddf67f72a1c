"""Serves a gateway until a signal arrives, and then drains its requests."""

import asyncio
import gc
import signal
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import cast

import structlog
import uvicorn

from gateway.api.admission import refuse_while_stopping
from gateway.api.middleware import RequestMiddleware
from gateway.app import create_app
from gateway.http.exchange import App
from gateway.runtime.gateway import Gateway
from gateway.server.connection_limits import ConnectionLimits
from gateway.server.open_files import descriptors_for_requests, raise_open_files_limit
from gateway.server.protocol import HttpProtocol
from gateway.server.sockets import accept_pending, bound_address, listen_on
from gateway.server.tracing import tracing
from gateway.settings import Address
from gateway.version import VERSION

log = structlog.get_logger()

_KEEP_ALIVE_SECONDS = 95  # longer than clients keep idle connections, so that they close first
_STRAGGLER_SECONDS = 2
_QUIET_SECONDS = 0.25
_POLL_SECONDS = 0.05
_CLEAN_UP_SECONDS = 2
_GC_THRESHOLD = 10_000
_MALLOC_WARM_UP_SIZE = 5 << 20


class Server(uvicorn.Server):
    """Binds its sockets in the constructor, and answers requests once `serve` runs."""

    def __init__(self, gateway: Gateway, traced: Callable[[App], App] | None = None) -> None:
        raise_open_files_limit()
        settings = gateway.settings
        wanted = {"listen": settings.listen, "ops_listen": settings.ops_listen}
        with ExitStack() as stack:
            listeners = {
                name: stack.enter_context(listen_on(address, name, settings.client_timeout))
                for name, address in wanted.items()
                if address is not None
            }
            stack.pop_all()
        self.addresses = {name: bound_address(listener) for name, listener in listeners.items()}
        self._listeners = list(listeners.values())
        self._gateway = gateway
        self._stopping = asyncio.Event()
        ops = self.addresses.get("ops_listen")
        limits = ConnectionLimits(settings.client_timeout)
        self._protocol = cast(type[HttpProtocol], partial(HttpProtocol, limits=limits))
        super().__init__(
            uvicorn.Config(
                create_app(gateway, ops.port if ops else None, descriptors_for_requests(), traced),
                http=self._protocol,
                ws="none",
                lifespan="off",
                interface="asgi3",
                log_config=None,
                access_log=False,
                proxy_headers=False,
                server_header=False,
                timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            )
        )

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        await super().serve(self._listeners)

    def stop(self, *, now: bool = False) -> None:
        self._gateway.draining = self.should_exit = True
        self.force_exit = self.force_exit or now
        self._stopping.set()

    async def main_loop(self) -> None:
        """Return as soon as `stop` is called. uvicorn's loop would notice only at its next tick."""
        ticking = asyncio.create_task(super().main_loop())
        ticking.add_done_callback(lambda _: self._stopping.set())
        try:
            await self._stopping.wait()
        finally:
            ticking.cancel()

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Disable uvicorn's handlers, which raise the signal again and so spoil the exit code."""
        yield

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Drain. Every reply now has `Connection: close`, which sends clients to other replicas."""
        state, grace = self.server_state, self._gateway.settings.shutdown_grace
        log.info("draining", transfers=self._gateway.transfers_in_flight)
        if state.connections or state.tasks:
            await self._serve_stragglers(min(_STRAGGLER_SECONDS, grace / 2))
        await self._close_api_port()
        await self._let_requests_finish(grace / 2)
        self._refuse_further_requests()
        await self._let_requests_finish(grace / 2)
        for server in self.servers:
            server.close()
        for connection in list(state.connections):
            connection.shutdown()
        if unfinished := list(state.tasks):
            for task in unfinished:
                task.cancel()
            await asyncio.wait(unfinished, timeout=_CLEAN_UP_SECONDS)
        log.info("stopped", cut_off=len(unfinished))

    async def _serve_stragglers(self, seconds: float) -> None:
        """Serve until traffic stops, since a load balancer takes a moment to see the 503."""
        state, now = self.server_state, asyncio.get_running_loop().time
        answered, last_busy = state.total_requests, now()
        async for _ in self._poll(seconds):
            if state.tasks or state.total_requests != answered:
                answered, last_busy = state.total_requests, now()
            elif now() - last_busy > _QUIET_SECONDS:
                return

    async def _close_api_port(self) -> None:
        """Stop listening, since every proxy retries a refused connection on another replica."""
        pending = accept_pending(self._listeners[0])
        self.servers[0].close()
        protocol = partial(self._protocol, self.config, self.server_state, self.lifespan.state)
        for connection in pending:
            with suppress(OSError):
                await asyncio.get_running_loop().connect_accepted_socket(protocol, connection)

    async def _let_requests_finish(self, seconds: float) -> None:
        async for _ in self._poll(seconds):
            if not self.server_state.tasks and not self.server_state.connections:
                return
            for connection in self._connections():
                connection.close_once_idle()

    def _refuse_further_requests(self) -> None:
        """Answer 503 to new requests on open connections, since they might not finish in time."""
        refusing_app = RequestMiddleware(refuse_while_stopping, self._gateway)
        for connection in self._connections():
            if connection.server and connection.server[1] == self.addresses["listen"].port:
                connection.app = refusing_app

    def _connections(self) -> list[HttpProtocol]:
        return [each for each in self.server_state.connections if isinstance(each, HttpProtocol)]

    async def _poll(self, seconds: float) -> AsyncIterator[None]:
        now = asyncio.get_running_loop().time
        deadline = now() + seconds
        while now() < deadline and not self.force_exit:
            yield
            await asyncio.sleep(_POLL_SECONDS)


async def serve_until_signal(
    gateway: Gateway, on_ready: Callable[[Address], None] | None = None
) -> None:
    with tracing(gateway.metrics) as traced:
        server = Server(gateway, traced)
        _stop_on_signals(server, gateway)
        _tune_memory()
        addresses = {name: str(address) for name, address in server.addresses.items()}
        log.info("listening", version=VERSION, **addresses)
        if on_ready is not None:
            on_ready(server.addresses["listen"])
        await server.serve()


def _stop_on_signals(server: Server, gateway: Gateway) -> None:
    # The handlers stay installed, so that a late signal cannot interrupt saving a vendor's token.
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, server.stop)
    loop.add_signal_handler(signal.SIGINT, lambda: server.stop(now=gateway.draining))
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        loop.add_signal_handler(signal.SIGHUP, server.stop)


def _tune_memory() -> None:
    gc.freeze()  # the objects from start-up are never freed, so collections can skip them
    gc.set_threshold(_GC_THRESHOLD)
    # After freeing a block of this size, glibc keeps up to twice as much memory for reuse.
    # Otherwise it would return each chunk's memory to the kernel, and fault it in again.
    bytes(_MALLOC_WARM_UP_SIZE)
