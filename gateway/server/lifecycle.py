"""Serves a gateway until it is told to stop, then lets its work finish."""

import asyncio
import gc
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import structlog
import uvicorn

from gateway.app import create_app
from gateway.runtime.gateway import Gateway
from gateway.server.open_files import raise_open_files_limit
from gateway.server.protocol import HttpProtocol
from gateway.server.sockets import bound_address, listen_on
from gateway.settings import Address
from gateway.version import VERSION

log = structlog.get_logger()

_KEEP_ALIVE_SECONDS = 95  # longer than clients' pools, so that they are the ones to close
_POLL_SECONDS = 0.05
_CLEAN_UP_SECONDS = 2
_OBJECTS_BETWEEN_COLLECTIONS = 10_000
_KEPT_BLOCK = 5 << 20


class Server(uvicorn.Server):
    """Listens from the moment it is made, and answers once `serve` runs."""

    def __init__(self, gateway: Gateway) -> None:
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
        ops = self.addresses.get("ops_listen")
        super().__init__(
            uvicorn.Config(
                create_app(gateway, ops.port if ops else None),
                http=HttpProtocol,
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

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # uvicorn would raise the signal again at the end, and the exit code would not be 0

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        state, loop = self.server_state, asyncio.get_running_loop()
        deadline = loop.time() + self._gateway.settings.shutdown_grace

        async def wait_while(busy: Callable[[], object]) -> None:
            while busy() and loop.time() < deadline and not self.force_exit:  # noqa: ASYNC110
                await asyncio.sleep(_POLL_SECONDS)

        log.info("draining", transfers=self._gateway.transfers_in_flight)
        # Still listening: probes must see 503, and a Service sends traffic for a moment longer.
        await wait_while(lambda: self._gateway.transfers_in_flight)
        for server in self.servers:
            server.close()
        for connection in list(state.connections):
            connection.shutdown()
        await wait_while(lambda: state.tasks or state.connections)
        if unfinished := list(state.tasks):
            for task in unfinished:
                task.cancel()
            await asyncio.wait(unfinished, timeout=_CLEAN_UP_SECONDS)
        log.info("stopped", cut_off=len(unfinished))


async def serve_until_signal(
    gateway: Gateway, on_ready: Callable[[Address], None] | None = None
) -> None:
    server, loop = Server(gateway), asyncio.get_running_loop()
    # The handlers are never removed, so that a late signal cannot cut off a token's saving.
    loop.add_signal_handler(signal.SIGTERM, server.stop)
    loop.add_signal_handler(signal.SIGINT, lambda: server.stop(now=gateway.draining))
    raise_open_files_limit()
    _tune_memory()
    addresses = {name: str(address) for name, address in server.addresses.items()}
    log.info("listening", version=VERSION, **addresses)
    if on_ready is not None:
        on_ready(server.addresses["listen"])
    await server.serve()


def _tune_memory() -> None:
    gc.freeze()  # what exists now lives for ever, so collections need not visit it
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Once it has freed a block this large, glibc keeps twice as much for reuse. Otherwise it
    # returns every chunk's memory to the kernel, and must fault it in again for the next.
    bytes(_KEPT_BLOCK)
