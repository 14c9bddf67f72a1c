"""Finds out which commands Redis denies. Before 7.2, a script's error does not name them."""

from collections.abc import Iterable

from gateway.store.redis.errors import CommandDeniedError, denied_command, is_denial
from gateway.store.redis.topology.connection import Command
from gateway.store.redis.topology.primaries import Primaries

# Neither the cache nor the heartbeat works without these commands.
CORE_COMMANDS: tuple[str, ...] = ("EVAL", "GET", "MGET", "SET", "DEL", "PTTL", "PEXPIRE", "TIME")
CORE_COMMANDS += ("ZADD", "ZRANGEBYSCORE", "ZSCORE", "ZREM")

# Commands by the number of arguments after the key. Redis checks that number before the ACL, and
# the values only after it, so a trial needs the right number but no valid values.
_BY_ARGUMENTS = {
    0: "GET MGET DEL PTTL EXISTS INCR HGETALL HLEN SMEMBERS SCARD ZCARD XLEN",
    1: "PEXPIRE PEXPIREAT INCRBY HGET HMGET HDEL SADD SREM SISMEMBER ZREM ZSCORE XDEL",
    2: "SET HSET HINCRBY ZADD ZRANGE ZRANGEBYSCORE ZREMRANGEBYSCORE XRANGE XREVRANGE XTRIM",
    3: "XADD",
}
_ARGUMENTS = {name: count for count, names in _BY_ARGUMENTS.items() for name in names.split()}
KNOWN_COMMANDS = (*_ARGUMENTS, "EVAL", "TIME", "XINFO", "XREAD")
ERASURE_COMMANDS = ("RENAME", "SCAN")  # everything else works without these


async def find_denied(primaries: Primaries, names: Iterable[str]) -> set[str]:
    """Return the commands among `names` that any primary denies. Each has its own ACL."""
    known = [name for name in names if name in KNOWN_COMMANDS + ERASURE_COMMANDS]
    denied = set()
    for primary, probe_key in primaries.probe_keys.items():
        key = f"{probe_key}:trial"
        async with primary.borrow() as connection:
            trials = [*(_trial_command(name, key) for name in known), ("DEL", key)]
            replies = await connection.exchange(trials)
        denied |= {name for name, reply in zip(known, replies, strict=False) if is_denial(reply)}
    return denied


async def identify_denial(
    primaries: Primaries, error: Exception, command: Command
) -> CommandDeniedError:
    """Name the denied command. If the error does not say, try each one that may be the cause."""
    if name := denied_command(error):
        return CommandDeniedError([name])
    script = command[1] if command[0] == "EVAL" else f"'{command[0]}'"
    called = [name for name in KNOWN_COMMANDS if f"'{name}'" in script or f'"{name}"' in script]
    return CommandDeniedError(await find_denied(primaries, called) or ["a command in a script"])


def _trial_command(name: str, key: str) -> Command:
    special: dict[str, Command] = {
        "EVAL": ("return 1", 0),
        "TIME": (),
        "SCAN": (0, "COUNT", 1),
        "RENAME": (key, key),
        "XINFO": ("STREAM", key),
        "XREAD": ("STREAMS", key, "0"),
    }
    return (name, *special.get(name, (key, *"x" * _ARGUMENTS.get(name, 0))))
