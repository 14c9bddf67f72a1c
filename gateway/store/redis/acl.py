"""Finds out which commands Redis denies. Before 7.2, a script's error does not say."""

from collections.abc import Iterable

from gateway.store.redis.errors import Denied, denied_command, is_denial
from gateway.store.redis.topology.primaries import Primaries
from gateway.store.redis.topology.wire import Command

# Without these, neither the cache nor the heartbeat works.
CORE: tuple[str, ...] = ("EVAL", "GET", "MGET", "SET", "DEL", "PTTL", "PEXPIRE", "TIME")
CORE += ("ZADD", "ZRANGEBYSCORE", "ZSCORE", "ZREM")

# By the words that follow the key. Redis counts them before it asks the ACL, and reads them after.
_BY_ARGUMENTS = {
    0: "GET MGET DEL PTTL EXISTS INCR HGETALL HLEN SMEMBERS SCARD ZCARD XLEN",
    1: "PEXPIRE PEXPIREAT INCRBY HGET HMGET HDEL SADD SREM SISMEMBER ZREM ZSCORE XDEL",
    2: "SET HSET HINCRBY ZADD ZRANGE ZRANGEBYSCORE ZREMRANGEBYSCORE XRANGE XREVRANGE XTRIM",
    3: "XADD",
}
_ARGUMENTS = {name: count for count, names in _BY_ARGUMENTS.items() for name in names.split()}
KNOWN = (*_ARGUMENTS, "EVAL", "TIME", "XINFO", "XREAD")
FOR_ERASURE = ("RENAME", "SCAN")  # all else works without them


async def find_denied(primaries: Primaries, names: Iterable[str]) -> set[str]:
    """Try each of these commands that we know, on every primary: each has an ACL of its own."""
    known = [name for name in names if name in KNOWN + FOR_ERASURE]
    denied = set()
    for primary, probe_key in primaries.probe_keys.items():
        key = f"{probe_key}:trial"
        async with primary.borrow() as connection:
            trials = [*(_trial(name, key) for name in known), ("DEL", key)]
            replies = await connection.exchange(trials)
        denied |= {name for name, reply in zip(known, replies, strict=False) if is_denial(reply)}
    return denied


async def name_denial(primaries: Primaries, error: Exception, command: Command) -> Denied:
    if name := denied_command(error):
        return Denied([name])
    script = command[1] if command[0] == "EVAL" else f"'{command[0]}'"
    called = [name for name in KNOWN if f"'{name}'" in script or f'"{name}"' in script]
    return Denied(await find_denied(primaries, called) or ["a command in a script"])


def _trial(name: str, key: str) -> Command:
    special: dict[str, Command] = {
        "EVAL": ("return 1", 0),
        "TIME": (),
        "SCAN": (0, "COUNT", 1),
        "RENAME": (key, key),
        "XINFO": ("STREAM", key),
        "XREAD": ("STREAMS", key, "0"),
    }
    return (name, *special.get(name, (key, *"x" * _ARGUMENTS.get(name, 0))))
