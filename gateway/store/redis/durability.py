"""Finds the settings under which a working Redis could lose data, for `check` and the log."""

from typing import NamedTuple

from redis.exceptions import NoPermissionError, ResponseError

from gateway.store.contract import Diagnosis
from gateway.store.redis.errors import is_demotion
from gateway.store.redis.memory_guard import CACHE_SHARE, is_low_on_memory
from gateway.store.redis.topology.connection import INFO, ServerInfo, parse_info
from gateway.store.redis.topology.gather import gather_all
from gateway.store.redis.topology.primaries import Primaries
from gateway.store.redis.topology.primary import Primary
from gateway.store.redis.topology.replication import count_replicas

_SETTINGS = ("save", "appendonly", "maxmemory-policy")


class Issue(NamedTuple):
    text: str
    fatal: bool = False  # whether `check` fails, and does not just warn


class DurabilityReport(NamedTuple):
    issues: list[Issue]
    replicas: list[int | None]  # how many each primary has; None if unknown
    policy: str | None

    def diagnosis(self) -> Diagnosis:
        if fatal := [issue.text for issue in self.issues if issue.fatal]:
            return Diagnosis("FAIL", "redis", " ".join(fatal))
        if self.issues:
            return Diagnosis("warn", "redis", " ".join(issue.text for issue in self.issues))
        replicas = "unknown" if None in self.replicas else sum(filter(None, self.replicas))
        text = f"writable; AOF on; maxmemory-policy is {self.policy}"
        shape = f"primaries: {len(self.replicas)}, replicas: {replicas}"
        return Diagnosis("ok", "redis", f"{text}; {shape}")


async def check_durability(primaries: Primaries) -> DurabilityReport:
    servers = await gather_all(map(_read_server_info, primaries))
    issues = [Issue(text) for text in primaries.locator.problems()]
    for primary, info in zip(primaries, servers, strict=False):
        where = f"{primary.name}: " if len(servers) > 1 else ""
        checks = (_check_persistence, _check_eviction, _check_memory, _check_replication)
        results = [check(info) for check in checks]
        issues += [Issue(where + issue.text, issue.fatal) for issue in results if issue]
        if info.get("cluster_enabled") == "1" and not primaries.locator.follows_redirects:
            url = f"redis+cluster://{primary.name}"
            issues.append(
                Issue(f"It is a cluster: only {url} follows its failovers and new shards.")
            )
    return DurabilityReport(issues, list(map(count_replicas, servers)), _policy(servers[0]))


async def _read_server_info(primary: Primary) -> ServerInfo:
    """Return INFO plus the `_SETTINGS`, and a `wait` entry if the WAIT command is unavailable."""
    async with primary.borrow() as connection:
        config_gets = [("CONFIG", "GET", name) for name in _SETTINGS]
        text, waited, *replies = await connection.exchange([INFO, ("WAIT", 0, 1), *config_gets])
    info = parse_info(text)
    for name, reply in zip(_SETTINGS, replies, strict=True):
        if isinstance(reply, list) and reply:
            info[name] = reply[1].decode()
    if isinstance(waited, ResponseError) and not is_demotion(waited):
        info["wait"] = "denied" if isinstance(waited, NoPermissionError) else "missing"
    return info


def _check_persistence(info: ServerInfo) -> Issue | None:
    appending = info.get("aof_enabled") or info.get("appendonly")
    if appending in ("1", "yes"):
        return None
    if appending is None:
        return Issue("Could not tell whether it is persistent. Make sure of `appendonly yes`.")
    if "save" not in info:
        loss = "It has no AOF, so a restart loses the tokens and records that no snapshot has."
    elif info["save"]:
        loss = "It has no AOF, so a crash loses the tokens and records since the last snapshot."
    else:
        loss = "It is not persistent (no AOF, no snapshots): a restart loses the saved tokens."
    return Issue(f"{loss} Set `appendonly yes`.")


def _policy(info: ServerInfo) -> str | None:
    return info.get("maxmemory_policy") or info.get("maxmemory-policy")


def _check_eviction(info: ServerInfo) -> Issue | None:
    policy, remedy = _policy(info), "Set maxmemory-policy to noeviction."
    if policy is None:
        return Issue("Could not tell its maxmemory-policy. Make sure that it is noeviction.")
    if policy.startswith("allkeys-"):
        loss = f"The eviction policy {policy} can drop the only copy of a refresh token."
        return Issue(f"{loss} {remedy}", fatal=True)
    if policy != "noeviction" and info.get("maxmemory") != "0":
        return Issue(f"The eviction policy {policy} can drop idempotency records. {remedy}")
    return None


def _check_memory(info: ServerInfo) -> Issue | None:
    if "maxmemory" not in info:
        return Issue(
            "Could not tell how full it is, so the cache yields only once it is. Allow INFO."
        )
    if is_low_on_memory(info):
        return Issue(f"Over {CACHE_SHARE:.0%} of its `maxmemory` is in use, so nothing is cached.")
    return None


def _check_replication(info: ServerInfo) -> Issue | None:
    if "wait" not in info:
        return None
    loss = "It denies WAIT, so a failover can lose a token or double an upload."
    if info["wait"] == "missing":  # as on some managed services, where nobody can allow it
        return Issue(f"{loss} Only a Redis that has the command can prevent that.")
    return Issue(f"{loss} Allow it.", fatal=bool(count_replicas(info)))
