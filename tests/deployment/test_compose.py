"""The Compose file agrees with its settings file, and its Redis keeps what it is given."""

import asyncio
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from adapters.settings import ByteSize
from gateway.settings import is_loopback
from gateway.settings.file import load_settings
from tests.deployment import files
from tests.deployment.files import CONFIG, example_secrets, read_yaml
from tests.support.redis_server import RedisServer

FOLDER = CONFIG / "compose"
COMPOSE = read_yaml(FOLDER / "compose.yaml")
GATEWAY, REDIS = COMPOSE["services"]["gateway"], COMPOSE["services"]["redis"]


def source_of(service, path):
    """The file or named volume that is mounted at `path`."""
    mounts = (volume.split(":") for volume in service["volumes"])
    return {Path(mount[1]): mount[0] for mount in mounts}[Path(path)]


def redis_option(name):
    return REDIS["command"][REDIS["command"].index(name) + 1]


@pytest.fixture
def settings(secrets_in_environment):
    return load_settings(FOLDER / source_of(GATEWAY, files.settings_path_in_image()))


def test_the_gateway_service_agrees_with_its_settings(settings):
    assert (FOLDER / GATEWAY["build"] / "Dockerfile").is_file()
    [published] = GATEWAY["ports"]
    assert published.endswith(f":{settings.listen.port}")
    assert not is_loopback(settings.listen.host)
    assert source_of(GATEWAY, settings.spool_dir) in COMPOSE["volumes"]
    grace = int(GATEWAY["stop_grace_period"].removesuffix("s"))
    assert grace >= settings.shutdown_grace + files.CLEAN_UP_SECONDS
    assert ByteSize.parse(GATEWAY["mem_limit"] + "ib") > files.memory_needed(settings)


def test_redis_url_leads_to_the_redis_service(settings):
    url = urlsplit(settings.redis_url)
    assert COMPOSE["services"][url.hostname] is REDIS
    variable = redis_option("--requirepass").removeprefix("${").partition(":")[0]
    assert settings.redis_password == example_secrets()[variable]
    assert source_of(REDIS, redis_option("--dir")) in COMPOSE["volumes"]


def test_the_options_lead_to_their_volume_and_service(secrets_in_environment, tmp_path):
    (tmp_path / "gateway.toml").write_text(
        files.with_options((FOLDER / "gateway.toml").read_text())
    )
    settings = load_settings(tmp_path / "gateway.toml")
    assert source_of(GATEWAY, settings.upload_dir) in COMPOSE["volumes"]
    assert settings.upload_dir in files.from_dockerfile(r"install -d .*\n(.*)").split()
    host, port = settings.clamd.split(":")
    clamd, own = COMPOSE["services"][host], files.clamd_settings()
    script = Path(clamd["entrypoint"][1])
    assert (FOLDER / source_of(clamd, script.parent) / script.name).is_file()
    assert (port, "ports" in clamd) == (own["TCPSocket"], False)
    assert settings.clamd_timeout * 1000 > int(own["MaxScanTime"])
    assert source_of(clamd, own["DatabaseDirectory"]) in COMPOSE["volumes"]


async def test_the_health_check_follows_the_gateway(settings, start_processes):
    [gateway] = await start_processes(ops_listen="127.0.0.1:0")
    *_, script = GATEWAY["healthcheck"]["test"]
    assert f"http://{settings.ops_listen}/" in script
    script = script.replace(f"http://{settings.ops_listen}", gateway.ops_url)

    async def healthy():
        command = [sys.executable, "-c", script]
        result = await asyncio.to_thread(subprocess.run, command, capture_output=True)
        return result.returncode == 0

    assert await healthy()
    await gateway.kill()
    assert not await healthy()


def test_redis_evicts_nothing_and_survives_a_crash(tmp_path):
    conf = FOLDER / source_of(REDIS, REDIS["command"][1])
    with RedisServer(tmp_path, "--include", str(conf)) as server:
        assert server.client.info("memory")["maxmemory_policy"] == "noeviction"
        server.client.set("token", "rotated")
        server.kill()
        server.start()
        assert server.client.get("token") == b"rotated"
