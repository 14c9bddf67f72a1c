"""Checks where the gateway keeps things: Redis or `state_dir`, and the spool."""

import tempfile
from pathlib import Path

from gateway.cli.check.report import Finding
from gateway.runtime.gateway import Gateway
from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.redis import RedisStore


async def check_storage(gateway: Gateway) -> list[Finding]:
    settings = gateway.settings
    if isinstance(gateway.store, RedisStore):
        state = await _check_redis(gateway.store)
    else:
        state = _check_directory("state_dir", Path(settings.state_dir), create=True)
    return [state, _check_directory("spool_dir", Path(settings.spool_dir), create=False)]


async def _check_redis(store: RedisStore) -> Finding:
    try:
        await store.claim(make_key("check", "probe"), b"check", 1)  # a script that writes
    except StoreUnavailable as error:
        return Finding("FAIL", "redis", f"{error.detail} Check `redis_url` and the server.")
    try:
        policy = await store.eviction_policy()
    except StoreUnavailable:
        policy = None
    if policy is None:
        return Finding("ok", "redis", "writable; make sure its maxmemory-policy is not allkeys-*")
    if policy.startswith("allkeys-"):
        return Finding(
            "FAIL",
            "redis",
            f"The eviction policy {policy} can drop the only copy of a refresh token. "
            "Set maxmemory-policy to noeviction.",
        )
    return Finding("ok", "redis", f"writable; maxmemory-policy is {policy}")


def _check_directory(setting: str, path: Path, *, create: bool) -> Finding:
    try:
        if create:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path, buffering=0) as file:
            file.write(b"check")
    except OSError as error:
        text = f"It cannot be written: {error.strerror}. Set `{setting}` to a writable directory."
        return Finding("FAIL", setting, text)
    return Finding("ok", setting, "writable")
