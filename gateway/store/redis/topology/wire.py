"""Commands on one connection, with their replies as Redis gave them."""

from collections.abc import Sequence
from typing import Any

from redis.asyncio.connection import AbstractConnection
from redis.exceptions import ResponseError

Command = tuple[Any, ...]
Facts = dict[str, str]


async def exchange(connection: AbstractConnection, commands: Sequence[Command]) -> list[Any]:
    """One round trip. A command's own error is its reply.

    redis-py closes a connection on which this is cancelled, so no reply is left for another.
    """
    await connection.send_packed_command(connection.pack_commands(commands))
    replies = []
    for _ in commands:
        try:
            replies.append(await connection.read_response())
        except ResponseError as error:
            replies.append(error)
    return replies


async def ask(connection: AbstractConnection, *commands: Command) -> Any:
    """The last command's reply, or the first error."""
    replies = await exchange(connection, commands)
    for reply in replies:
        if isinstance(reply, ResponseError):
            raise reply
    return replies[-1]


async def read_info(connection: AbstractConnection, *sections: str) -> Facts:
    """What INFO tells, which may be nothing: managed services forbid it in whole or in part."""
    replies = await exchange(connection, [("INFO", section) for section in sections])
    text = b"\n".join(reply for reply in replies if isinstance(reply, bytes))
    lines = (line.partition(":") for line in text.decode(errors="replace").splitlines())
    return {name: value for name, colon, value in lines if colon}


def mode_of(facts: Facts) -> str | None:
    return facts.get("redis_mode") or facts.get("server_mode")  # the latter is Valkey's
