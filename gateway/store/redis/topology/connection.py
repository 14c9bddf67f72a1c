"""A single connection to Redis, and helpers for its raw replies."""

import asyncio
from collections.abc import Sequence
from typing import Any

from redis.asyncio import ConnectionPool
from redis.exceptions import ConnectionError as ConnectionLost
from redis.exceptions import ResponseError

Address = tuple[str, int]
Command = tuple[Any, ...]
ServerInfo = dict[str, str]

INFO = ("INFO",)


class RedisConnection:
    """A connection that never reconnects by itself. `timeout` applies to each round trip.

    `template` supplies redis-py's options, and `address` replaces their host and port.
    """

    def __init__(self, template: ConnectionPool, address: Address | None, timeout: float) -> None:
        options = dict(template.connection_kwargs)
        if address is not None:
            options["host"], options["port"] = address
        # redis-py would spend a round trip on each of these.
        user, password = options.pop("username", None), options.pop("password", None)
        self._setup: list[Command] = []
        if user or password:
            self._setup.append(("AUTH", user, password or "") if user else ("AUTH", password))
        if database := options.pop("db", 0):
            self._setup.append(("SELECT", database))
        if name := options.pop("client_name", None):
            self._setup.append(("CLIENT", "SETNAME", name))
        self._socket = template.connection_class(**options)
        self._timeout = timeout

    async def open(self, *commands: Command) -> list[Any]:
        """Connect and authenticate. Send `commands` in the same packet and return the replies."""
        await self._socket.connect()  # type: ignore[no-untyped-call]
        replies = await self.exchange([*self._setup, *commands])
        if error := first_error(replies[: len(self._setup)]):
            await self.close()
            raise error
        return replies[len(self._setup) :]

    async def exchange(self, commands: Sequence[Command], extra_seconds: float = 0) -> list[Any]:
        """Send commands in one round trip. A command's error is returned as its reply.

        If the call is cancelled, redis-py closes the connection, so no later call reads its
        replies.
        """
        socket, replies = self._socket, []
        if not socket.is_connected:
            raise ConnectionLost
        async with asyncio.timeout(self._timeout + extra_seconds):
            await socket.send_packed_command(socket.pack_commands(commands), check_health=False)
            for _ in commands:
                try:
                    replies.append(await socket.read_response())
                except ResponseError as error:
                    replies.append(error)
        return replies

    async def info(self) -> ServerInfo:
        return parse_info(*await self.exchange([INFO]))

    async def is_usable(self) -> bool:
        """Return False if either side has closed the connection. This sends nothing."""
        try:
            return self._socket.is_connected and not await self._socket.can_read()
        except ConnectionLost:
            return False

    async def close(self) -> None:
        await self._socket.disconnect(nowait=True)


def first_error(replies: Sequence[Any]) -> ResponseError | None:
    return next((reply for reply in replies if isinstance(reply, ResponseError)), None)


def last_reply(replies: Sequence[Any]) -> Any:
    """Return the last reply, or raise the first error among the replies."""
    if error := first_error(replies):
        raise error
    return replies[-1]


def parse_info(reply: object) -> ServerInfo:
    """Parse a reply to INFO. Any field may be missing, because managed services restrict INFO."""
    text = reply.decode(errors="replace") if isinstance(reply, bytes) else ""
    lines = (line.partition(":") for line in text.splitlines())
    return {name: value for name, colon, value in lines if colon}


def mode_of(info: ServerInfo) -> str | None:
    return info.get("redis_mode") or info.get("server_mode")  # Valkey uses the second name
