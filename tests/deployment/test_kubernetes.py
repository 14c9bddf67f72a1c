"""The manifests are valid, and agree with the settings files and the image that they run."""

import socket
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import kubernetes_validate
import pytest
import trustme
from kubernetes_validate.utils import latest_version

from adapters.settings import ByteSize
from gateway.api.operation import Access
from gateway.api.routes import OPERATIONS
from gateway.server.sockets import listen_on
from gateway.settings import Address, Settings, is_loopback
from gateway.settings.file import load_settings
from gateway.version import VERSION
from tests.deployment import files
from tests.deployment.files import CONFIG, example_secrets, read_yaml
from tests.support.client import Client, ok
from tests.support.waiting import eventually

KUBERNETES = CONFIG / "kubernetes"
OLDEST = "1.29"  # the first with native sidecars turned on
WORKLOADS = sorted(
    str(path.relative_to(KUBERNETES))
    for name in ("deployment", "statefulset")
    for path in KUBERNETES.glob(f"*/{name}.yaml")
)


def manifests(folder):
    """What a kustomization lists, without the folders that it includes."""
    listed = read_yaml(folder / "kustomization.yaml").get("resources", ())
    paths = (folder / name for name in listed)
    return {path.name: read_yaml(path) for path in paths if not path.is_dir()}


def containers(pod):
    return [*pod.get("initContainers", ()), *pod["containers"]]


def has_ipv6_loopback():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def size(quantity):
    return ByteSize.parse(f"{quantity}B")


def port_number(container, name):
    return {port["name"]: port["containerPort"] for port in container["ports"]}[name]


def mounted(pod, container, kind):
    """The path and source of the container's one volume of this kind."""
    sources = {volume["name"]: volume[kind] for volume in pod["volumes"] if kind in volume}
    [mount] = [each for each in container["volumeMounts"] if each["name"] in sources]
    return Path(mount["mountPath"]), sources[mount["name"]]


def generated_file(folder, pod, container, path):
    """The file that the container finds at `path`, by way of the generated ConfigMap."""
    directory, source = mounted(pod, container, "configMap")
    [generator] = read_yaml(folder / "kustomization.yaml")["configMapGenerator"]
    assert (directory, source["name"]) == (path.parent, generator["name"])
    assert path.name in generator["files"]
    return folder / path.name


@dataclass
class Deployed:
    folder: Path
    pod: dict
    container: dict
    settings: Settings


@pytest.fixture(params=["sidecar", "shared"])
def deployed(request, tmp_path):
    """A gateway container, and its settings as loaded through its mounts."""
    folder = KUBERNETES / request.param
    pod = manifests(folder)["deployment.yaml"]["spec"]["template"]["spec"]
    [container] = [each for each in containers(pod) if each["name"] == "gateway"]
    text = generated_file(folder, pod, container, files.settings_path_in_image()).read_text()
    for name, value in example_secrets().items():
        (tmp_path / name).write_text(value)
    secrets, _ = mounted(pod, container, "secret")
    text = files.with_options(text).replace(f"file:{secrets}/", f"file:{tmp_path}/")
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.crt")
    (tmp_path / "gateway.toml").write_text(text.replace("/run/secrets/cluster", str(tmp_path)))
    return Deployed(folder, pod, container, load_settings(tmp_path / "gateway.toml"))


@pytest.mark.parametrize("version", [OLDEST, latest_version()])
@pytest.mark.parametrize("name", sorted(path.name for path in KUBERNETES.iterdir()))
def test_every_manifest_is_listed_and_valid(name, version):
    listed = manifests(KUBERNETES / name)
    present = {path.name for path in (KUBERNETES / name).glob("*.yaml")}
    patches = read_yaml(KUBERNETES / name / "kustomization.yaml").get("patches", ())
    assert present == {"kustomization.yaml", *listed, *(patch["path"] for patch in patches)}
    for manifest in listed.values():
        if manifest["kind"] != "HTTPRoute":  # tests/cluster has its schema
            assert version.startswith(kubernetes_validate.validate(manifest, version, strict=True))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [({"restartPolicies": "Always"}, "restartPolicies"), ({"ports": 9090}, "not of type")],
)
def test_the_validator_refuses_a_mistake(mistake, message):
    manifest = read_yaml(KUBERNETES / "sidecar/deployment.yaml")
    manifest["spec"]["template"]["spec"]["initContainers"][0] |= mistake
    with pytest.raises(kubernetes_validate.ValidationError, match=message):
        kubernetes_validate.validate(manifest, OLDEST, strict=True)


@pytest.mark.parametrize("path", WORKLOADS)
def test_every_container_is_restricted(path):
    restricted = {
        "runAsNonRoot": True,
        "readOnlyRootFilesystem": True,
        "allowPrivilegeEscalation": False,
        "capabilities": {"drop": ["ALL"]},
        "seccompProfile": {"type": "RuntimeDefault"},
    }
    for container in containers(read_yaml(KUBERNETES / path)["spec"]["template"]["spec"]):
        assert restricted.items() <= container["securityContext"].items()


@pytest.mark.parametrize("path", WORKLOADS)
def test_selectors_find_the_pods(path):
    labels = read_yaml(KUBERNETES / path)["spec"]["template"]["metadata"]["labels"]
    for manifest in manifests((KUBERNETES / path).parent).values():
        if manifest["kind"] != "NetworkPolicy":
            selector = manifest["spec"]["selector"]
            assert selector.get("matchLabels", selector) == labels


def test_network_policies_select_real_pods_and_their_ports():
    templates = [read_yaml(KUBERNETES / path)["spec"]["template"] for path in WORKLOADS]
    labels = [template["metadata"]["labels"] for template in templates]
    policies = [read_yaml(path)["spec"] for path in KUBERNETES.glob("*/*-policy.yaml")]
    assert len(policies) == 5
    for policy in policies:
        pod = templates[labels.index(policy["podSelector"]["matchLabels"])]["spec"]
        for rule in policy["ingress"]:
            [port] = rule["ports"]
            assert port_number(pod["containers"][0], port["port"])
            assert rule["from"]  # an empty list admits everyone
            for peer in rule["from"]:
                assert not peer.get("podSelector") or peer["podSelector"]["matchLabels"] in labels


def test_the_image_is_this_version_under_its_own_user(deployed):
    [image] = read_yaml(deployed.folder / "kustomization.yaml")["images"]
    assert (image["name"], image["newTag"]) == (deployed.container["image"], VERSION)
    user = "{runAsUser}:{runAsGroup}".format_map(deployed.container["securityContext"])
    assert user == files.from_dockerfile(r"USER (\S+)")


async def test_probes_are_answered_on_the_ops_port(deployed, start_processes):
    ops_listen = deployed.settings.ops_listen
    assert not is_loopback(ops_listen.host)  # the kubelet calls from outside
    [gateway] = await start_processes(ops_listen=str(Address(ops_listen.host, 0)))
    hosts = ["127.0.0.1", "[::1]"] if has_ipv6_loopback() else ["127.0.0.1"]
    for host in hosts:
        url = f"http://{host}:{urlsplit(gateway.ops_url).port}"
        async with Client(url, headers={"Host": "pod.test:9090"}) as kubelet:
            for kind in ("startupProbe", "readinessProbe", "livenessProbe"):
                probe = deployed.container[kind]["httpGet"]
                assert port_number(deployed.container, probe["port"]) == ops_listen.port
                ok(await kubelet.get(probe["path"]))
    await eventually(lambda: len(gateway.events("request")) == 3 * len(hosts))
    assert gateway.events("request")[0]["client_address"] == "127.0.0.1"


def test_any_address_means_ipv4_where_the_kernel_lacks_ipv6(monkeypatch):
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: False)
    with listen_on(Address("::", 0), "listen", 60) as listener:
        assert listener.family == socket.AF_INET


def test_a_changed_secret_needs_no_restart(deployed):
    assert deployed.settings.reload_interval
    assert not any("subPath" in mount for mount in deployed.container["volumeMounts"])


def test_the_chart_is_this_version_and_has_the_same_files():
    chart = read_yaml(files.CHART / "Chart.yaml")
    assert chart["version"] == chart["appVersion"] == VERSION
    for original, copy in files.chart_copies().items():
        assert copy.read_bytes() == original.read_bytes(), f"run: cp {original} {copy}"


def test_the_spool_fits_its_volume(deployed):
    path, volume = mounted(deployed.pod, deployed.container, "emptyDir")
    settings, requests = deployed.settings, deployed.container["resources"]["requests"]
    assert path == Path(settings.spool_dir)
    assert "medium" not in volume  # a spool in memory would count against the memory limit
    assert settings.max_upload_size <= settings.max_spool_size < size(volume["sizeLimit"])
    assert size(volume["sizeLimit"]) <= size(requests["ephemeral-storage"])


def test_the_memory_limit_covers_the_transfers_allowed(deployed):
    limit = size(deployed.container["resources"]["limits"]["memory"])
    assert limit > files.memory_needed(deployed.settings)


def test_transfers_may_finish_before_the_pod_is_killed(deployed):
    lifecycle = deployed.container.get("lifecycle")
    pause = int(lifecycle["preStop"]["exec"]["command"][1]) if lifecycle else 0
    needed = pause + deployed.settings.shutdown_grace + files.CLEAN_UP_SECONDS
    assert deployed.pod["terminationGracePeriodSeconds"] >= needed


def test_redis_url_leads_to_the_redis_beside_it(deployed):
    folder, url = KUBERNETES / "redis", urlsplit(deployed.settings.redis_url)
    assert "../redis" in read_yaml(deployed.folder / "kustomization.yaml")["resources"]
    service = manifests(folder)["service.yaml"]
    [port] = service["spec"]["ports"]
    assert (url.hostname, url.port) == (service["metadata"]["name"], port["port"])

    pod = manifests(folder)["statefulset.yaml"]["spec"]["template"]["spec"]
    [redis] = pod["containers"]
    assert port_number(redis, port["targetPort"]) == port["port"]
    assert generated_file(folder, pod, redis, Path(redis["command"][1])).is_file()
    [variable] = redis["env"]
    assert redis["args"][-2:] == ["--requirepass", f"$({variable['name']})"]
    password = variable["valueFrom"]["secretKeyRef"]
    assert password["name"] == mounted(deployed.pod, deployed.container, "secret")[1]["secretName"]
    assert deployed.settings.redis_password == example_secrets()[password["key"]]


@pytest.mark.parametrize("deployed", ["sidecar"], indirect=True)
def test_the_sidecar_is_native_and_keeps_its_secrets_from_the_app(deployed):
    assert deployed.container in deployed.pod["initContainers"]
    assert deployed.container["restartPolicy"] == "Always"
    assert is_loopback(deployed.settings.listen.host)
    [app] = deployed.pod["containers"]
    assert not app.keys() & {"volumeMounts", "env", "envFrom"}


@pytest.mark.parametrize("deployed", ["shared"], indirect=True)
def test_the_service_leads_to_the_api(deployed):
    ports = manifests(deployed.folder)["service.yaml"]["spec"]["ports"]
    assert [port["port"] for port in ports] == [deployed.settings.listen.port, 80]
    for port in ports:
        assert port_number(deployed.container, port["targetPort"]) == deployed.settings.listen.port
    assert not is_loopback(deployed.settings.listen.host)


@pytest.mark.parametrize("deployed", ["shared"], indirect=True)
def test_the_ingress_exposes_the_signed_urls_and_nothing_else(deployed):
    [rule] = read_yaml(KUBERNETES / "ingress/ingress.yaml")["spec"]["rules"]
    assert deployed.settings.public_url == f"https://{rule['host']}"
    service = manifests(deployed.folder)["service.yaml"]
    port = {"name": service["spec"]["ports"][0]["name"]}
    for path in rule["http"]["paths"]:
        assert path["backend"]["service"] == {"name": service["metadata"]["name"], "port": port}
    prefixes = tuple(path["path"] for path in rule["http"]["paths"])
    exposed = {each.path for each in OPERATIONS if each.path.startswith(prefixes)}
    assert exposed == {each.path for each in OPERATIONS if each.access is Access.LINK}


@pytest.mark.parametrize("deployed", ["shared"], indirect=True)
def test_the_http_route_exposes_the_same_and_lets_transfers_take_their_time(deployed):
    [ingress] = read_yaml(KUBERNETES / "ingress/ingress.yaml")["spec"]["rules"]
    route = read_yaml(KUBERNETES / "http-route/http-route.yaml")["spec"]
    [rule] = route["rules"]
    assert route["hostnames"] == [ingress["host"]]
    prefixes = [{"type": "PathPrefix", "value": each["path"]} for each in ingress["http"]["paths"]]
    assert [match["path"] for match in rule["matches"]] == prefixes
    service = manifests(deployed.folder)["service.yaml"]["metadata"]["name"]
    assert rule["backendRefs"] == [{"name": service, "port": deployed.settings.listen.port}]
    assert rule["timeouts"] == {"request": "0s"}


@pytest.mark.parametrize("deployed", ["shared"], indirect=True)
def test_resumable_uploads_fit_a_volume_that_replicas_share(deployed):
    pod = read_yaml(KUBERNETES / "uploads/mount.yaml")["spec"]["template"]["spec"]
    [container], claim = pod["containers"], read_yaml(KUBERNETES / "uploads/claim.yaml")
    assert container["name"] == deployed.container["name"]
    path, volume = mounted(pod, container, "persistentVolumeClaim")
    assert (str(path), volume["claimName"]) == (
        deployed.settings.upload_dir,
        claim["metadata"]["name"],
    )
    assert claim["spec"]["accessModes"] == ["ReadWriteMany"]
    storage = size(claim["spec"]["resources"]["requests"]["storage"])
    assert storage > deployed.settings.max_upload_dir_size


@pytest.mark.parametrize("deployed", ["shared"], indirect=True)
def test_clamd_is_where_the_settings_say_and_takes_what_they_send(deployed):
    folder, own = KUBERNETES / "clamd", files.clamd_settings()
    service = manifests(folder)["service.yaml"]
    [port] = service["spec"]["ports"]
    assert deployed.settings.clamd == f"{service['metadata']['name']}:{port['port']}"
    pod = manifests(folder)["statefulset.yaml"]["spec"]["template"]["spec"]
    assert port_number(pod["containers"][0], port["targetPort"]) == int(own["TCPSocket"])
    for container in pod["containers"]:
        assert generated_file(folder, pod, container, Path(container["command"][-1])).is_file()
    assert deployed.settings.clamd_timeout * 1000 > int(own["MaxScanTime"])
    for limit in ("StreamMaxLength", "MaxFileSize"):
        assert size(f"{own[limit]}i") >= deployed.settings.clamd_max_size
