"""Every way to deploy that config/ offers, rendered as an operator would."""

import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

import yaml

from tests.cluster.api_server import NAMESPACE, run
from tests.deployment.files import CHART, CONFIG, read_yaml, with_options

ON = {"enabled": True}
PUBLIC = {"settings": {"public_url": "https://files.example.com"}}
OWN_REDIS = {
    "redis_url": "redis://fleet-redis:6379/0",
    "redis_password": "${file:/run/secrets/gateway/REDIS_PASSWORD}",
}
INDEXER = {
    "issuer": "cluster",
    "subject": f"system:serviceaccount:{NAMESPACE}:indexer",
    "monthly_calls": {"ats": 2_000_000},
}
OPTIONS = {
    "httpRoute": {"httpRoute": ON | {"parentRefs": [{"name": "public"}]}} | PUBLIC,
    "ingress": {"ingress": ON} | PUBLIC,
    "serviceAccountTokens": {
        "serviceAccountTokens": ON,
        "settings": {"clients": {"indexer": INDEXER}},
    },
    **{
        name: {name: ON}
        for name in ("autoscaling", "serviceMonitor", "prometheusRule", "uploads", "clamd")
    },
    "redis": {"redis": {"enabled": False}, "settings": OWN_REDIS},
    "networkPolicy": {"networkPolicy": {"enabled": False}},
}
EVERYTHING = {
    **{name: values[name] for name, values in OPTIONS.items() if values[name]["enabled"]},
    "ports": {"http": 8081, "ops": 9091},
    "extraEnv": [{"name": "NO_PROXY", "value": "kubernetes.default.svc"}],
    "extraVolumes": [{"name": "extra", "emptyDir": {}}],
    "extraVolumeMounts": [{"name": "extra", "mountPath": "/extra"}],
    "networkPolicy": {"sidecars": [{"namespaceSelector": {}}]},
    "serviceMonitor": ON | {"labels": {"release": "prometheus"}},
    "shared": {
        "podAnnotations": {"team": "platform"},
        "nodeSelector": {"kubernetes.io/os": "linux"},
        "tolerations": [{"operator": "Exists"}],
        "imagePullSecrets": [{"name": "registry"}],
    },
    "settings": {
        "public_url": "https://tools.acme.test/files",
        "shutdown_grace": 30.5,
        "events": {},
        "clients": {"indexer": INDEXER},
    },
}
COMPONENTS = sorted(
    path.parent.name
    for path in (CONFIG / "kubernetes").glob("*/kustomization.yaml")
    if read_yaml(path)["kind"] == "Component"
)


def parsed(text):
    return [manifest for manifest in yaml.safe_load_all(text) if manifest]


def chart(values=None, release="files", path=CHART):
    arguments = ["--namespace", NAMESPACE, "--kube-version", "1.29.0", "--values", "-"]
    return parsed(
        run("helm", "template", release, path, *arguments, stdin=json.dumps(values or {}))
    )


def sidecar_chart(values=None):
    with tempfile.TemporaryDirectory() as home:
        app = shutil.copytree(CHART.parent, Path(home, "helm")) / "example-app"
        run("helm", "dependency", "update", "--skip-refresh", app)
        return chart({"gateway": values or {}}, "portal", app)


def kustomized(name, *components):
    """With all components, the optional settings are on too."""
    with tempfile.TemporaryDirectory() as home:
        folder = shutil.copytree(CONFIG / "kubernetes", Path(home, "kubernetes")) / name
        text = (folder / "kustomization.yaml").read_text()
        for component in components:
            assert f"# - ../{component}\n" in text
            text = text.replace(f"# - ../{component}\n", f"- ../{component}\n")
        (folder / "kustomization.yaml").write_text(text)
        if list(components) == COMPONENTS:
            settings = folder / "gateway.toml"
            settings.write_text(with_options(settings.read_text()))
        return parsed(run("kubectl", "kustomize", folder))


VARIANTS = {
    "kustomize-sidecar": (kustomized, "sidecar"),
    "kustomize-shared": (kustomized, "shared"),
    **{f"kustomize-{name}": (kustomized, "shared", name) for name in COMPONENTS},
    "kustomize-everything": (kustomized, "shared", *COMPONENTS),
    "chart-sidecar": (sidecar_chart,),
    "chart-sidecar-in-a-fleet": (
        sidecar_chart,
        {"serviceAccountTokens": ON, "prometheusRule": ON} | OPTIONS["redis"],
    ),
    "chart-shared": (chart,),
    **{f"chart-{name}": (chart, values) for name, values in OPTIONS.items()},
    "chart-everything": (chart, EVERYTHING, "a-release-whose-name-is-as-long-as-helm-allows-it-be"),
}


@cache
def rendered(variant):
    render, *arguments = VARIANTS[variant]
    return render(*arguments)


def of_kind(manifests, *kinds):
    return [manifest for manifest in manifests if manifest["kind"] in kinds]


def pod_templates(manifests):
    return [each["spec"]["template"] for each in of_kind(manifests, "Deployment", "StatefulSet")]


def containers(manifests):
    """Each container and its pod, by the container's name."""
    return {
        container["name"]: (container, pod)
        for pod in (template["spec"] for template in pod_templates(manifests))
        for container in (*pod.get("initContainers", ()), *pod["containers"])
    }


def settings_text(manifests):
    maps = of_kind(manifests, "ConfigMap")
    [text] = [each["data"]["gateway.toml"] for each in maps if "gateway.toml" in each["data"]]
    return text
