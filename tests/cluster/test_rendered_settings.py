"""The gateway starts on each rendered settings file, and moves a file.

The container's volumes become folders, and each address becomes that of a server on loopback.
"""

import tomllib
from urllib.parse import urlsplit

import pytest
import tomli_w

from gateway.settings import Address
from tests.cluster.rendering import (
    OWN_REDIS,
    VARIANTS,
    containers,
    of_kind,
    rendered,
    settings_text,
)
from tests.deployment.files import example_secrets, settings_path_in_image
from tests.support.client import Client, ok
from tests.support.gateways import GatewayProcess
from tests.support.redis_server import RedisServer, Security
from tests.transfer.fake_clamd import fake_clamd


def mount(manifests, home, secrets, cluster):
    """The settings, with each path under a mount moved to a folder that has the volume's files."""
    (container, pod), text = containers(manifests)["gateway"], settings_text(manifests)
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    maps = {each["metadata"]["name"]: each["data"] for each in of_kind(manifests, "ConfigMap")}
    paths = {each["mountPath"]: volumes[each["name"]] for each in container["volumeMounts"]}
    settings_map = paths[str(settings_path_in_image().parent)]["configMap"]["name"]
    assert maps[settings_map][settings_path_in_image().name] == text
    text = tomli_w.dumps(tomllib.loads(text))  # without its comments
    for path, volume in paths.items():
        folder, files = home / volume["name"], {}
        if "secret" in volume:
            files = secrets
        elif "projected" in volume:
            token, authority = volume["projected"]["sources"]
            assert authority == {"configMap": {"name": "kube-root-ca.crt"}}
            files = {
                token["serviceAccountToken"]["path"]: cluster.token("default"),
                "ca.crt": cluster.ca_file.read_text(),
            }
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_text(content)
        text = text.replace(f'"{path}', f'"@{folder}').replace(f"file:{path}", f"file:@{folder}")
    assert '"/' not in text, "a path is in no volume"
    assert "file:/" not in text, "a secret is in no volume"
    return tomllib.loads(text.replace(f"@{home}", str(home)))


def assert_served(manifests, address):
    services = {each["metadata"]["name"]: each["spec"] for each in of_kind(manifests, "Service")}
    address = Address.parse(address)
    assert services[address.host]["ports"][0]["port"] == address.port


@pytest.mark.parametrize("variant", VARIANTS)
async def test_the_gateway_starts_and_moves_a_file(cluster, bullhorn, tmp_path, variant):
    manifests, account = rendered(variant), bullhorn.connection_settings()
    secrets = example_secrets() | {
        "BULLHORN_CLIENT_ID": account["client_id"],
        "BULLHORN_SECRET": account["client_secret"],
        "BULLHORN_USERNAME": account["username"],
        "BULLHORN_PASSWORD": account["password"],
    }
    settings = mount(manifests, tmp_path, secrets, cluster)
    container, _ = containers(manifests)["gateway"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    probe = container["readinessProbe"]["httpGet"]
    assert Address.parse(settings["ops_listen"]).port == ports[probe["port"]]
    assert Address.parse(settings["listen"]).port == ports.get("http", 8080)
    assert settings["reload_interval"]
    if settings["redis_url"] != OWN_REDIS["redis_url"]:
        assert_served(manifests, urlsplit(settings["redis_url"]).netloc)

    assert list(settings["connections"]) == ["ats"]
    settings["connections"]["ats"]["login_info_url"] = account["login_info_url"]
    for issuer in settings.get("issuers", {}).values():
        issuer |= {"url": cluster.url, "jwks_url": cluster.url + urlsplit(issuer["jwks_url"]).path}
    key = secrets["APP_KEY"] if "app" in settings.get("clients", {}) else None
    if "indexer" in settings.get("clients", {}):
        key = cluster.token("indexer", "--audience", settings["issuers"]["cluster"]["audience"])

    with RedisServer(tmp_path / "redis", security=Security(secrets["REDIS_PASSWORD"])) as redis:
        async with fake_clamd() as clamd:
            settings |= {"listen": "127.0.0.1:0", "ops_listen": "127.0.0.1:0"}
            settings |= {"redis_url": redis.url, "redis_timeout": 5}
            if "clamd" in settings:
                assert_served(manifests, settings["clamd"])
                settings["clamd"] = clamd.address
            async with (
                GatewayProcess(tmp_path / "gateway", settings) as gateway,
                Client(gateway.url, key) as api,
                Client(gateway.ops_url) as kubelet,
            ):
                file = await api.add("ats", "Candidate/123", "new.pdf", b"%PDF new")
                assert await api.content(file) == b"%PDF new"
                assert ok(await kubelet.get(probe["path"]))["redis"] == "up"
                assert (b"%PDF new" in clamd.files) is ("clamd" in settings)
