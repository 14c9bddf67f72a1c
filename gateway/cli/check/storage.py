"""Checks where the gateway keeps things: Redis or `state_dir`, and the spool."""

from gateway.cli.check.report import Finding
from gateway.cli.directories import directory_problem
from gateway.runtime.gateway import Gateway
from gateway.settings import Settings
from gateway.store.contract import StoreUnavailable
from gateway.store.redis.durability import Risk
from gateway.store.redis.store import RedisStore


async def check_storage(gateway: Gateway) -> list[Finding]:
    settings = gateway.settings
    if isinstance(gateway.store, RedisStore):
        state = await _check_redis(gateway.store, settings)
    else:
        state = _check_directory("state_dir", settings.state_dir)
    return [state, _check_directory("spool_dir", settings.spool_dir)]


async def _check_redis(store: RedisStore, settings: Settings) -> Finding:
    try:
        survey, denied = await store.examine()
    except StoreUnavailable as error:
        return Finding("FAIL", "redis", f"{error.detail} Check `redis_url` and the server.")
    risks = survey.risks
    if settings.events is None:
        denied = {name for name in denied if not name.startswith("X")}  # only the feed has streams
    if denied:
        names = ", ".join(sorted(denied))
        risks.append(Risk(f"It denies {names}. docs/guides/redis.md has the ACL.", grave=True))
    if grave := [risk.text for risk in risks if risk.grave]:
        return Finding("FAIL", "redis", " ".join(grave))
    if risks:
        return Finding("warn", "redis", " ".join(risk.text for risk in risks))
    replicas = "unknown" if None in survey.replicas else sum(filter(None, survey.replicas))
    shape = f"primaries: {len(survey.replicas)}, replicas: {replicas}"
    return Finding("ok", "redis", f"writable; AOF on; maxmemory-policy is {survey.policy}; {shape}")


def _check_directory(setting: str, path: str) -> Finding:
    problem = directory_problem(setting, path)
    return Finding("FAIL", setting, problem) if problem else Finding("ok", setting, "writable")
