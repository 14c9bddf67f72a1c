"""`check`, /readyz, the log and the metrics tell the truth about Redis."""

import asyncio

import pytest
from structlog.testing import capture_logs

from gateway.cli.check.storage import check_storage
from gateway.settings.file import SettingsError, parse_settings
from gateway.store.contract import StoreUnavailable, make_key
from gateway.wiring import open_gateway
from tests.store.acl import PASSWORD, documented_user
from tests.support.client import ok, problem
from tests.support.gateways import settings_for
from tests.support.redis_server import RedisServer, Security, speaks_tls
from tests.support.redis_topologies import ClusterRedis, ReplicatedRedis, SentinelRedis
from tests.support.steps import is_hit, listing, until_redis_is, upload
from tests.support.waiting import eventually

AOF = ("--appendonly", "yes")
KEY = make_key("group", "key")


@pytest.fixture
def check(tmp_path, bullhorn):
    """The line on Redis, as "verdict text"."""

    async def run(**settings):
        document = settings_for(tmp_path, {"bullhorn": bullhorn}, **settings)
        async with open_gateway(parse_settings(document), {}, background=False) as gateway:
            [finding] = [each for each in await check_storage(gateway) if each.subject == "redis"]
        return f"{finding.verdict} {finding.text}"

    return run


def causes(logs, event):
    return " ".join(line["cause"] for line in logs if line["event"] == event)


@pytest.mark.parametrize(
    ("options", "verdict", "words"),
    [
        (AOF, "ok", "AOF on; maxmemory-policy is noeviction; primaries: 1, replicas: 0"),
        ((), "warn", "not persistent"),
        (("--save", "60 1"), "warn", "since the last snapshot"),
        (("--rename-command", "CONFIG", ""), "warn", "no AOF"),
        (("--rename-command", "CONFIG", "", *AOF), "ok", "noeviction"),
        (("--rename-command", "CONFIG", "", "--rename-command", "INFO", ""), "warn", "not tell"),
        (("--rename-command", "WAIT", "", *AOF), "warn", "denies WAIT"),
        (("--rename-command", "TIME", "", *AOF), "FAIL", "denies TIME"),
        (("--maxmemory", "1gb", "--maxmemory-policy", "volatile-lru", *AOF), "warn", "records"),
        (("--maxmemory", "1"), "FAIL", "`maxmemory`"),
        (("--min-replicas-to-write", "1"), "FAIL", "`min-replicas-to-write`"),
    ],
)
async def test_check_judges_a_server(check, tmp_path, options, verdict, words):
    with RedisServer(tmp_path / "redis", *options) as redis:
        line = await check(redis_url=redis.url)
    assert line.startswith(verdict)
    assert words in line


async def test_check_looks_at_every_shard_and_names_the_url_of_a_cluster(deploy, check, start_one):
    redis = await deploy(ClusterRedis, *AOF)
    assert (await check(**redis.settings)).endswith("primaries: 3, replicas: 0")
    for server in redis.servers:
        right_url = f"redis+cluster://127.0.0.1:{server.port}"
        line = await check(redis_url=server.url)
        assert line.startswith("FAIL")
        assert right_url in line
        server.client.config_set("maxmemory", 1)
        assert "maxmemory" in await check(redis_url=right_url)
        server.client.config_set("maxmemory", 0)
    await until_redis_is("degraded", await start_one("bullhorn", redis_url=server.url))
    server.kill()
    assert (await check(**redis.settings)).startswith("FAIL Redis is unreachable")


async def test_check_names_what_is_wrong_with_sentinel(deploy, check):
    redis = await deploy(SentinelRedis, *AOF, sentinels=2, security=Security(PASSWORD))
    sound = redis.settings
    assert (await check(**sound)).endswith("primaries: 1, replicas: 1")
    for change, words in (
        ({"sentinel_password": "wrong"}, "`sentinel_password`"),
        ({"redis_password": "wrong"}, "password is refused"),
        ({"redis_url": redis.url.replace("mymaster", "other")}, "does not know the name other"),
        ({"redis_url": redis.shard.replicas[0].url, "sentinel_password": None}, "read-only"),
        ({"redis_url": redis.sentinels[0].url, "sentinel_password": None}, "redis+sentinel://"),
    ):
        line = await check(**sound | change)
        assert (line[:4], words in line) == ("FAIL", True), line
    rules = ("on", ">own", "+sentinel|master", "+sentinel|get-master-addr-by-name")
    for sentinel in redis.sentinels:
        sentinel.client.execute_command("ACL", "SETUSER", "watcher", *rules)
    own_user = {"redis_url": f"{redis.url}?sentinel_username=watcher", "sentinel_password": "own"}
    assert (await check(**sound | own_user)).startswith("ok")
    redis.sentinels[0].kill()
    assert (await check(**sound)).startswith(
        f"warn The sentinel 127.0.0.1:{redis.sentinels[0].port}"
    )


async def test_one_server_is_not_taken_for_a_cluster(check, redis_server):
    assert "no cluster" in await check(redis_url=f"redis+cluster://127.0.0.1:{redis_server.port}")


async def test_a_replica_that_cannot_be_waited_for_fails_the_check(deploy, check):
    redis = await deploy(ReplicatedRedis, *AOF)
    line = await check(**redis.settings, **documented_user(*redis.servers, changes=["-wait"]))
    assert line.startswith("FAIL It denies WAIT")


@pytest.mark.parametrize(
    ("change", "words"),
    [(f"-{name}", f"denies {name.upper()}") for name in ("time", "eval", "mget", "set", "del")]
    + [("resetkeys", "denies the keys")],
)
async def test_a_denial_is_named_everywhere_and_ends_with_its_cause(
    check, start_one, redis_server, change, words
):
    settings = {"redis_url": redis_server.url} | documented_user(redis_server, changes=[change])
    line = await check(**settings)
    assert (line[:4], words in line) == ("FAIL", True), line
    with capture_logs() as logs:
        api = await start_one("bullhorn", **settings)
        await until_redis_is("degraded", api)
        await eventually(lambda: words in causes(logs, "redis is degraded"))
    assert await api.metric("store_up") == 0
    ok(await listing(api))
    documented_user(redis_server)
    await until_redis_is("up", api)


async def test_a_command_that_a_script_is_denied_is_named(open_store, redis_server):
    user = documented_user(redis_server, changes=["-hset"])
    store = await open_store({"redis_url": redis_server.url} | user)
    with pytest.raises(StoreUnavailable, match=r"denies HSET\.$"):
        await store.script("redis.call('DEL', KEYS[1]) redis.call('HSET', KEYS[1], 1, 2)", [KEY])
    assert (store.available, store.writable) == (True, False)
    documented_user(redis_server)
    await eventually(lambda: store.writable)


async def test_an_idle_gateway_reports_a_redis_that_is_volatile_full_or_demoted(
    start_one, redis_server
):
    redis = redis_server.client
    with capture_logs() as logs:
        api = await start_one("bullhorn", redis_url=redis_server.url)
        await eventually(lambda: "not persistent" in causes(logs, "redis may lose data"))
        for harm, cure, words in (
            (("CONFIG SET", "maxmemory", 1), ("CONFIG SET", "maxmemory", 0), "`maxmemory`"),
            (
                ("REPLICAOF", "127.0.0.1", redis_server.port),
                ("REPLICAOF", "NO", "ONE"),
                "read-only",
            ),
        ):
            redis.execute_command(*harm)
            await until_redis_is("degraded", api)
            await eventually(lambda words=words: words in causes(logs, "redis is degraded"))
            assert await api.metric("store_up") == 0
            redis.execute_command(*cure)
            await until_redis_is("up", api)
            assert await api.metric("store_up") == 1


@pytest.mark.parametrize("changes", [[], ["-info"]], ids=["info", "no info"])
async def test_the_cache_leaves_memory_for_what_must_be_kept(open_store, redis_server, changes):
    redis_server.client.config_set("maxmemory", "8mb")
    settings = {"redis_url": redis_server.url} | documented_user(redis_server, changes=changes)
    stores = [await open_store(settings) for _ in range(2)]

    async def fill(store, name):
        for number in range(200):
            outcomes = store.put(f"{KEY}:{name}:{number}", bytes(20_000), 60)
            await asyncio.gather(outcomes, return_exceptions=True)

    await asyncio.gather(*(fill(store, n) for n, store in enumerate(stores * 3)))
    assert redis_server.client.dbsize() > 1
    for number, store in enumerate(stores * 100):
        await store.save(f"{KEY}:kept:{number}", bytes(1000))
        lease = store.claim(f"{KEY}:lease:{number}", b"mine", 3, evictable=False, durable=False)
        assert await lease == b"mine"
    if not changes:
        await eventually(lambda: store.low_on_memory)
        assert store.writable
        with pytest.raises(StoreUnavailable, match="not for the cache"):
            await store.claim(f"{KEY}:token", b"token", 3, evictable=True)


async def test_the_cache_yields_when_something_else_fills_redis(start_one, redis_server, bullhorn):
    for number in range(300):
        bullhorn.add_file("Candidate/123", f"{'long name ' * 8}{number}.pdf", b"%PDF")
    redis = redis_server.client
    api = await start_one("bullhorn", redis_url=redis_server.url)
    ok(await upload(api, "first.pdf", key="first"), 201)
    for limit in range(100, 130):
        ok(await api.page("bullhorn", "Candidate/123", limit=limit))
    cached = sum(map(redis.strlen, redis.keys("*:entry:*")))
    redis.config_set("maxmemory", redis.info("memory")["used_memory"] - cached // 4)
    ok(await upload(api, key="second"), 201)


async def test_any_password_works_in_its_setting_and_pasted_into_the_url(start_one, tmp_path):
    pasted = "Zm9v/YmFy+x==?#@"
    with RedisServer(tmp_path / "redis", security=Security(pasted)) as redis:
        for settings in (
            {"redis_url": redis.url, "redis_password": pasted},
            {"redis_url": redis.url.replace("//", f"//:{pasted}@")},
        ):
            api = await start_one("bullhorn", **settings)
            await eventually(lambda api=api: is_hit(api))
        refused = await start_one("bullhorn", redis_url=redis.url, redis_password="wrong")
        assert "password" in problem(await upload(refused, key="k"), 503, "unavailable")["detail"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"redis_url": "redis+sentinel://a,b"}, "must look like"),
        ({"redis_url": "redis+cluster://a,b/1"}, "must look like"),
        ({"redis_url": "redis+cluster://a,,b"}, "must look like"),
        ({"redis_url": "redis://a,b"}, "must look like"),
        ({"redis_url": "redis://:hunter2@a:99999"}, "must look like"),
        ({"redis_url": "rediss+cluster://a?ssl_check_hostname=false"}, "verification"),
        ({"redis_url": "rediss://a?ssl%5Fcert_reqs=optional"}, "verification"),
        ({"redis_url": "redis://:hunter2@a", "redis_password": "other"}, "differs"),
        ({"redis_url": "redis://a", "sentinel_password": "hunter2"}, "redis\\+sentinel"),
        ({"redis_password": "hunter2"}, "need `redis_url`"),
    ],
)
def test_bad_settings_are_explained_without_their_secrets(tmp_path, settings, words):
    with pytest.raises(SettingsError, match=words) as refusal:
        parse_settings(settings_for(tmp_path, {"unread": {}}, **settings))
    assert "hunter2" not in str(refusal.value)


async def test_options_that_ask_for_verification_are_accepted(check, tmp_path):
    if not speaks_tls():
        pytest.skip("this Redis was built without TLS")
    security = Security.with_tls(tmp_path / "certificates")
    with RedisServer(tmp_path / "redis", *AOF, security=security) as redis:
        url = f"{redis.url}?ssl_cert_reqs=required&ssl_check_hostname=True"
        assert (await check(redis_url=url, ca_file=security.ca_file)).startswith("ok")
        assert "not trusted" in await check(redis_url=url)
