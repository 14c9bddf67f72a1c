"""How a Redis that works could still lose what it holds, for `check` and the log."""

from typing import NamedTuple

from redis.exceptions import NoPermissionError, ResponseError

from gateway.store.contract import Diagnosis
from gateway.store.redis.errors import is_demotion
from gateway.store.redis.memory_guard import CACHE_SHARE, is_low_on_memory
from gateway.store.redis.topology.concurrently import each_of
from gateway.store.redis.topology.primaries import Primaries
from gateway.store.redis.topology.primary import Primary
from gateway.store.redis.topology.replication import count_replicas
from gateway.store.redis.topology.wire import INFO, Facts, parse_info

_SETTINGS = ("save", "appendonly", "maxmemory-policy")


class Risk(NamedTuple):
    text: str
    grave: bool = False


class Survey(NamedTuple):
    risks: list[Risk]
    replicas: list[int | None]  # of each primary
    policy: str | None

    def diagnosis(self) -> Diagnosis:
        if grave := [risk.text for risk in self.risks if risk.grave]:
            return Diagnosis("FAIL", "redis", " ".join(grave))
        if self.risks:
            return Diagnosis("warn", "redis", " ".join(risk.text for risk in self.risks))
        replicas = "unknown" if None in self.replicas else sum(filter(None, self.replicas))
        text = f"writable; AOF on; maxmemory-policy is {self.policy}"
        shape = f"primaries: {len(self.replicas)}, replicas: {replicas}"
        return Diagnosis("ok", "redis", f"{text}; {shape}")


async def survey(primaries: Primaries) -> Survey:
    servers = await each_of(map(_learn, primaries.probe_keys))
    risks = [Risk(text) for text in primaries.locator.troubles()]
    for primary, facts in zip(primaries.probe_keys, servers, strict=False):
        where = f"{primary.name}: " if len(servers) > 1 else ""
        found = [judge(facts) for judge in (_persistence, _eviction, _memory, _replication)]
        risks += [Risk(where + risk.text, risk.grave) for risk in found if risk]
        if facts.get("cluster_enabled") == "1" and not primaries.locator.follows_redirects:
            url = f"redis+cluster://{primary.name}"
            risks.append(Risk(f"It is a cluster: only {url} follows its failovers and new shards."))
    return Survey(risks, list(map(count_replicas, servers)), _policy(servers[0]))


async def _learn(primary: Primary) -> Facts:
    async with primary.borrow() as connection:
        questions = [("CONFIG", "GET", name) for name in _SETTINGS]
        info, waited, *replies = await connection.exchange([INFO, ("WAIT", 0, 1), *questions])
    facts = parse_info(info)
    for name, reply in zip(_SETTINGS, replies, strict=True):
        if isinstance(reply, list) and reply:
            facts[name] = reply[1].decode()
    if isinstance(waited, ResponseError) and not is_demotion(waited):
        facts["wait"] = "denied" if isinstance(waited, NoPermissionError) else "missing"
    return facts


def _persistence(facts: Facts) -> Risk | None:
    appending = facts.get("aof_enabled") or facts.get("appendonly")
    if appending in ("1", "yes"):
        return None
    if appending is None:
        return Risk("Could not tell whether it is persistent. Make sure of `appendonly yes`.")
    if "save" not in facts:
        loss = "It has no AOF, so a restart loses the tokens and records that no snapshot has."
    elif facts["save"]:
        loss = "It has no AOF, so a crash loses the tokens and records since the last snapshot."
    else:
        loss = "It is not persistent (no AOF, no snapshots): a restart loses the saved tokens."
    return Risk(f"{loss} Set `appendonly yes`.")


def _policy(facts: Facts) -> str | None:
    return facts.get("maxmemory_policy") or facts.get("maxmemory-policy")


def _eviction(facts: Facts) -> Risk | None:
    policy, remedy = _policy(facts), "Set maxmemory-policy to noeviction."
    if policy is None:
        return Risk("Could not tell its maxmemory-policy. Make sure that it is noeviction.")
    if policy.startswith("allkeys-"):
        loss = f"The eviction policy {policy} can drop the only copy of a refresh token."
        return Risk(f"{loss} {remedy}", grave=True)
    if policy != "noeviction" and facts.get("maxmemory") != "0":
        return Risk(f"The eviction policy {policy} can drop idempotency records. {remedy}")
    return None


def _memory(facts: Facts) -> Risk | None:
    if "maxmemory" not in facts:
        return Risk(
            "Could not tell how full it is, so the cache yields only once it is. Allow INFO."
        )
    if is_low_on_memory(facts):
        return Risk(f"Over {CACHE_SHARE:.0%} of its `maxmemory` is in use, so nothing is cached.")
    return None


def _replication(facts: Facts) -> Risk | None:
    if "wait" not in facts:
        return None
    loss = "It denies WAIT, so a failover can lose a token or double an upload."
    if facts["wait"] == "missing":  # as on some managed services, where nobody can allow it
        return Risk(f"{loss} Only a Redis that has the command can prevent that.")
    return Risk(f"{loss} Allow it.", grave=bool(count_replicas(facts)))
