"""The base class of the simulators: their life cycle, their API for tests, and request handling."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

from aiohttp import web

from gateway.sandbox.base.blobs import Content, StoredFile
from gateway.sandbox.base.calls import CallLog
from gateway.sandbox.base.delivery import deliver
from gateway.sandbox.base.exchange import Exchange, Hang, Reset
from gateway.sandbox.base.faults import Fault, Injection, Moment
from gateway.sandbox.base.listener import Listener, Request
from gateway.sandbox.base.replies import MalformedBody, Refusal, Reply, html_reply
from gateway.sandbox.base.routing import Handler, Route
from gateway.sandbox.base.site import Site
from gateway.sandbox.base.switches import Switches


class Simulator(ABC):
    """A vendor on loopback, for use as an async context manager. File bytes go in `directory`."""

    # The names of the simulator's ports. `url` is the address of the first.
    listeners: ClassVar[tuple[str, ...]]

    def __init__(self, directory: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.directory = directory
        self.calls = CallLog()
        self._site = Site(directory, self.switches)
        self._routes: list[Route] = []
        self._injections: list[Injection] = []
        self._open_listeners = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            for name in self.listeners:
                listener = Listener(partial(self._serve, name))
                self._site.ports[name] = await listener.start()
                stack.push_async_callback(listener.close)
            self._open_listeners = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._open_listeners.aclose()

    @property
    def url(self) -> str:
        return self.listener_url(self.listeners[0])

    def listener_url(self, listener: str) -> str:
        return f"http://127.0.0.1:{self._site.ports[listener]}"

    @property
    def violations(self) -> list[str]:
        """The protocol violations seen so far. A correct client leaves this empty."""
        return self._site.violations

    @property
    def sign_ins(self) -> int:
        """How many sign-ins and refreshes have succeeded."""
        return self._site.sign_ins

    def secrets(self) -> set[str]:
        """Return every password, key, code and token that was configured or ever issued."""
        return set(self._site.secrets)

    def count(self, *operations: str) -> int:
        """Count the requests for these operations, or for all, since `calls.clear()`."""
        return self.calls.count(*operations)

    def inject(
        self, fault: Fault, on: str | Iterable[str] | None = None, times: int | None = 1
    ) -> Injection:
        """Apply `fault` to the next `times` requests for the operations `on`. None means all."""
        operations = None if on is None else {on} if isinstance(on, str) else set(on)
        self._injections.append(Injection(fault, operations, times))
        return self._injections[-1]

    def clear_faults(self) -> None:
        """Remove all injected faults. Requests that already hang go on hanging."""
        self._injections.clear()

    @property
    @abstractmethod
    def switches(self) -> Switches:
        """How the vendor behaves where that is not known. Set its fields at any time."""

    @abstractmethod
    def connection_settings(self) -> dict[str, Any]:
        """Return the `[connections.x]` table that points at this simulator."""

    @abstractmethod
    def expire_tokens(self) -> None:
        """Expire every access token issued so far. Refresh tokens stay valid."""

    @abstractmethod
    def add_parent(self, parent: str) -> None:
        """Make sure that `parent` exists."""

    @abstractmethod
    def add_file(
        self, parent: str, name: str, data: Content, content_type: str | None = None, **fields: Any
    ) -> StoredFile:
        """Store a file, and its parent if that is missing, ignoring the vendor's limits."""

    @abstractmethod
    def remove_file(self, file: StoredFile) -> None:
        """Delete a file as another user of the vendor would."""

    @abstractmethod
    def files(self, parent: str | None = None) -> Sequence[StoredFile]:
        """Return the live files directly under `parent`, or all live files."""

    @abstractmethod
    def seed(self) -> None:
        """Add the sandbox's sample data."""

    @abstractmethod
    def _unrouted(self, *, wrong_method: bool) -> Reply:
        """Return the vendor's reply to a request that matches no route."""

    @abstractmethod
    def _malformed(self, problem: str) -> Reply:
        """Return the vendor's reply to a body that it cannot parse."""

    def _routing_path(self, exchange: Exchange) -> str:
        return exchange.raw_path

    def _route(self, exchange: Exchange) -> tuple[str, Handler]:
        path = self._routing_path(exchange)
        wrong_method = False
        for route in self._routes:
            if route.matches_path(exchange, path):
                if exchange.method in route.methods.split():
                    return route.operation, route.handler
                wrong_method = True

        async def refuse(_: Exchange) -> Reply:
            return self._unrouted(wrong_method=wrong_method)

        return "unknown", refuse

    async def _serve(self, listener: str, request: Request) -> web.StreamResponse:
        exchange = Exchange(request, listener, self.directory)
        operation, handler = self._route(exchange)
        self._log_call(operation, exchange)
        try:
            return await self._respond(exchange, handler)
        finally:
            exchange.call.ended = True

    async def _respond(self, exchange: Exchange, handler: Handler) -> web.StreamResponse:
        request, operation = exchange.request, exchange.call.operation
        injection = next((each for each in self._injections if each.claim(operation)), None)
        if injection is not None:
            exchange.fault = injection.fault
        fault = exchange.fault
        try:
            reply = await self._compute_reply(exchange, handler, injection)
        except (Hang, Reset) as abort:
            if isinstance(abort, Hang):
                await request.client_left.wait()
            request.reset_connection()
            return web.Response()
        try:
            if fault.hold is not None:
                await fault.hold.wait()
            if delay := fault.delay_reply + self.switches.latency:
                await asyncio.sleep(delay)
            exchange.call.status = reply.status
            return await deliver(exchange, reply)
        finally:
            reply.close()

    def _log_call(self, operation: str, exchange: Exchange) -> None:
        exchange.call.operation = operation
        self.calls.append(exchange.call)
        if "Cookie" in exchange.headers:
            self.violations.append(f"a cookie was sent back on {operation}")
        if self._refuses_chunks(exchange):
            self.violations.append(f"a chunked body was sent on {operation}")

    def _refuses_chunks(self, exchange: Exchange) -> bool:
        return "Transfer-Encoding" in exchange.headers and not self.switches.accept_chunked_requests

    async def _compute_reply(
        self, exchange: Exchange, handler: Handler, injection: Injection | None
    ) -> Reply:
        fault = exchange.fault
        try:
            if fault.delay:
                await asyncio.sleep(fault.delay)
            if early := await _trigger_fault(exchange, "before_body", "after_body"):
                return early
            reply = await self._run_handler(exchange, handler)
            if fault.when == "after_applying" and _replaces_reply(fault):
                reply.close()
            return await _trigger_fault(exchange, "after_applying") or reply
        finally:
            exchange.remove_unkept_blobs()
            if injection is not None:
                injection.reached.set()

    async def _run_handler(self, exchange: Exchange, handler: Handler) -> Reply:
        if self._refuses_chunks(exchange):
            return html_reply("411 Length Required", 411)
        try:
            return await handler(exchange)
        except Refusal as refusal:
            return refusal.reply
        except MalformedBody as problem:
            return self._malformed(str(problem))


def _replaces_reply(fault: Fault) -> bool:
    return fault.reset or fault.hang or fault.substitute_reply() is not None


async def _trigger_fault(exchange: Exchange, *moments: Moment) -> Reply | None:
    """Carry out the fault if it is due at one of these moments."""
    fault = exchange.fault
    if fault.reset_after_request_bytes == 0:
        raise Reset
    if fault.when not in moments or not _replaces_reply(fault):
        return None
    if fault.when == "after_body":
        await exchange.skip_body()
    if fault.reset:
        raise Reset
    if fault.hang:
        raise Hang
    return fault.substitute_reply()
