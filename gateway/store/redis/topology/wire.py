"""One connection to Redis, with replies as Redis gave them."""

import asyncio
from collections.abc import Sequence
from typing import Any

from redis.asyncio import ConnectionPool
from redis.exceptions import ConnectionError as ConnectionLost
from redis.exceptions import ResponseError

Address = tuple[str, int]
Command = tuple[Any, ...]
Facts = dict[str, str]

INFO = ("INFO",)


class Connection:
    """It never reconnects, and `timeout` bounds each round trip on its own.

    `template` gives redis-py's options, and `address` replaces their host and port.
    """

    def __init__(self, template: ConnectionPool, address: Address | None, timeout: float) -> None:
        options = dict(template.connection_kwargs)
        if address is not None:
            options["host"], options["port"] = address
        # redis-py would spend a round trip on each of these.
        user, password = options.pop("username", None), options.pop("password", None)
        self._handshake: list[Command] = []
        if user or password:
            self._handshake.append(("AUTH", user, password or "") if user else ("AUTH", password))
        if database := options.pop("db", 0):
            self._handshake.append(("SELECT", database))
        if name := options.pop("client_name", None):
            self._handshake.append(("CLIENT", "SETNAME", name))
        self._socket = template.connection_class(**options)
        self._timeout = timeout

    async def open(self, *commands: Command) -> list[Any]:
        """Connect and sign in. The commands go in the same packet, and their replies come back."""
        await self._socket.connect()  # type: ignore[no-untyped-call]
        replies = await self.exchange([*self._handshake, *commands])
        if error := first_error(replies[: len(self._handshake)]):
            await self.close()
            raise error
        return replies[len(self._handshake) :]

    async def exchange(self, commands: Sequence[Command], extra_seconds: float = 0) -> list[Any]:
        """One round trip. A command's own error is its reply.

        redis-py closes a connection on which this is cancelled, so no reply is left for another.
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

    async def info(self) -> Facts:
        return parse_info(*await self.exchange([INFO]))

    async def is_usable(self) -> bool:
        """False if either side has closed it. Nothing is sent."""
        try:
            return self._socket.is_connected and not await self._socket.can_read()
        except ConnectionLost:
            return False

    async def close(self) -> None:
        await self._socket.disconnect(nowait=True)


def first_error(replies: Sequence[Any]) -> ResponseError | None:
    return next((reply for reply in replies if isinstance(reply, ResponseError)), None)


def last_reply(replies: Sequence[Any]) -> Any:
    """Raise the first error, if there is one."""
    if error := first_error(replies):
        raise error
    return replies[-1]


def parse_info(reply: object) -> Facts:
    """What INFO tells, which may be nothing: managed services forbid it in whole or in part."""
    text = reply.decode(errors="replace") if isinstance(reply, bytes) else ""
    lines = (line.partition(":") for line in text.splitlines())
    return {name: value for name, colon, value in lines if colon}


def mode_of(facts: Facts) -> str | None:
    return facts.get("redis_mode") or facts.get("server_mode")  # the latter is Valkey's
