"""`migrate` carries a rotated pair to a new store, and never puts a spent one in its place."""

import asyncio
from types import SimpleNamespace

import pytest
import structlog
import tomli_w

from gateway import cli
from tests.store.acl import PASSWORD
from tests.support.client import ok
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.redis_server import RedisServer, Security
from tests.support.redis_topologies import ClusterRedis, SentinelRedis
from tests.support.steps import NO_CACHE, listing


@pytest.fixture
def installation(tmp_path, hh, capsys):
    def document(settings):
        return settings_for(tmp_path, {"hh": hh}, **settings)

    def config(settings, name="new.toml"):
        (tmp_path / name).write_text(tomli_w.dumps(document(settings)), encoding="utf-8")
        return str(tmp_path / name)

    async def use(settings, *, rotate=False):
        if rotate:
            hh.expire_tokens()
        async with gateway_in_process(document(settings)) as api:
            ok(await listing(api, "hh", NO_CACHE))

    async def migrate(settings, source):
        capsys.readouterr()
        arguments = ["migrate", "--config", config(settings), "--from", str(source)]
        code = await asyncio.to_thread(cli.main, arguments)
        return code, "".join(capsys.readouterr())

    yield SimpleNamespace(config=config, use=use, migrate=migrate)
    structlog.reset_defaults()


async def test_a_pair_travels_through_every_kind_of_store(
    installation, hh, tmp_path, deploy, redis_server
):
    sentinel, cluster = await asyncio.gather(deploy(SentinelRedis), deploy(ClusterRedis))
    stores = [{"redis_url": each.url} for each in (redis_server, sentinel, cluster)]
    first, last = ({"state_dir": str(tmp_path / name)} for name in ("first", "last"))
    old = first
    for new in (*stores, last):
        await installation.use(old, rotate=True)
        code, report = await installation.migrate(new, *old.values())
        assert (code, report.split()) == (0, ["ok", "hh", "copied"])
        old = new
    await installation.use(last)
    assert hh.count("token") == 4
    assert not [secret for secret in hh.secrets() if secret in report]


async def test_a_newer_session_is_kept_and_an_older_one_replaced(
    installation, hh, tmp_path, redis_server
):
    directory, redis = {"state_dir": str(tmp_path / "old")}, {"redis_url": redis_server.url}
    await installation.use(directory, rotate=True)
    await installation.migrate(redis, tmp_path / "old")
    assert "already there" in (await installation.migrate(redis, tmp_path / "old"))[1]
    await installation.use(redis, rotate=True)
    assert "kept" in (await installation.migrate(redis, tmp_path / "old"))[1]
    await installation.use(redis)
    assert "copied" in (await installation.migrate(directory, redis_server.url))[1]
    await installation.use(directory)
    assert hh.count("token") == 2


async def test_the_old_settings_open_a_redis_that_takes_no_more_writes(installation, tmp_path):
    with RedisServer(tmp_path / "redis", security=Security(PASSWORD)) as redis:
        old = {"redis_url": redis.url, "redis_password": PASSWORD}
        await installation.use(old, rotate=True)
        redis.client.replicaof("127.0.0.1", redis.port)
        code, report = await installation.migrate({}, redis.url)
        assert (code, "password is refused" in report) == (1, True)
        assert (await installation.migrate({}, installation.config(old, "old.toml")))[0] == 0
    await installation.use({})


async def test_what_goes_wrong_is_named(installation, tmp_path, redis_server):
    old, redis = tmp_path / "old", {"redis_url": redis_server.url}
    await installation.use({"state_dir": str(old)}, rotate=True)
    redis_server.client.config_set("maxmemory", 1)
    for source, code, words in (
        (tmp_path / "missing", 1, "no state directory"),
        ("http://host", 1, "--from must look like"),
        (f"{redis_server.url}?no_such_option=1", 1, "bad option"),
        (tmp_path / "spool", 0, "Nothing was found"),
        (old, 1, "`maxmemory`"),
    ):
        outcome = await installation.migrate(redis, source)
        assert (outcome[0], words in outcome[1]) == (code, True), outcome
    next(old.iterdir()).write_bytes(b"\x01 damaged beyond repair")
    code, report = await installation.migrate(redis, old)
    assert (code, "damaged" in report) == (1, True)
