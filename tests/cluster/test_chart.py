"""The chart gives what the kustomize files give, and explains the values that it refuses."""

import tomllib

import pytest

from adapters.settings import ByteSize
from tests.cluster.api_server import Refused, run
from tests.cluster.rendering import (
    ON,
    OPTIONS,
    PUBLIC,
    chart,
    containers,
    of_kind,
    rendered,
    settings_text,
    sidecar_chart,
)
from tests.deployment.files import CHART, CLEAN_UP_SECONDS, CONFIG, read_yaml

OF_CONTAINER = (
    *("image", "command", "args", "ports", "restartPolicy", "lifecycle", "resources"),
    *("securityContext", "startupProbe", "readinessProbe", "livenessProbe"),
)
OF_POD = ("securityContext", "automountServiceAccountToken", "terminationGracePeriodSeconds")


@pytest.fixture(scope="module", params=["sidecar", "shared", "everything"])
def both(request):
    """The manifests of each, for the same deployment."""
    if request.param != "everything":
        return rendered(f"chart-{request.param}"), rendered(f"kustomize-{request.param}")
    names = ("httpRoute", "ingress", "serviceAccountTokens", "uploads", "clamd")
    values = {name: OPTIONS[name][name] for name in names} | PUBLIC
    return chart(values, "attachment-gateway"), rendered("kustomize-everything")


def test_both_have_the_same_security_context_probes_and_limits(both):
    def described(container, pod):
        volumes = {each["name"]: each for each in pod["volumes"]}
        mounts = {
            each["mountPath"]: (each.get("readOnly"), volumes.get(each["name"], {}).get("emptyDir"))
            for each in container.get("volumeMounts", ())
        }
        own = {field: container.get(field) for field in OF_CONTAINER}
        return own, {field: pod.get(field) for field in OF_POD}, mounts

    charted, kustomized = (
        {name: described(*found) for name, found in containers(manifests).items()}
        for manifests in both
    )
    assert charted == kustomized


def test_both_have_the_same_settings(both):
    def comparable(manifests):
        settings = tomllib.loads(settings_text(manifests))
        for name in ("redis_url", "local_client", "trusted_proxies", "max_upload_dir_size"):
            settings.pop(name, None)  # named after the release, or given only by one of them
        return settings | {"max_upload_size": ByteSize.parse(settings["max_upload_size"])}

    assert comparable(both[0]) == comparable(both[1])


@pytest.mark.parametrize("both", ["everything"], indirect=True)
def test_both_expose_the_same_and_give_clamd_the_same_files(both):
    def described(manifests):
        [route], [ingress] = of_kind(manifests, "HTTPRoute"), of_kind(manifests, "Ingress")
        [files] = [m["data"] for m in of_kind(manifests, "ConfigMap") if "start.sh" in m["data"]]
        exposed = route["spec"]["hostnames"], route["spec"]["rules"], ingress["spec"]
        return exposed, ingress["metadata"]["annotations"], files

    assert described(both[0]) == described(both[1])


def test_the_pod_and_the_routes_follow_the_settings():
    manifests = rendered("chart-everything")
    settings, (_, pod) = tomllib.loads(settings_text(manifests)), containers(manifests)["gateway"]
    assert pod["terminationGracePeriodSeconds"] >= 5 + settings["shutdown_grace"] + CLEAN_UP_SECONDS
    [route] = of_kind(manifests, "HTTPRoute")
    paths = [match["path"]["value"] for match in route["spec"]["rules"][0]["matches"]]
    assert paths == ["/files/v1/shared/", "/files/v1/upload/"]
    assert "replicas" not in of_kind(manifests, "Deployment")[0]["spec"]
    [rules] = of_kind(manifests, "PrometheusRule")
    assert rules["spec"] == read_yaml(CONFIG / "prometheus/alerts.yaml")


def test_a_change_of_settings_rolls_the_pods_and_an_empty_string_removes_a_default():
    changed = chart({"settings": {"signing_key": ""}})
    assert "signing_key" not in settings_text(changed)
    assert containers(changed)["gateway"] != containers(rendered("chart-shared"))["gateway"]


def test_no_callers_means_nobody_and_not_everyone():
    policy, _ = of_kind(chart({"networkPolicy": {"callers": [], "scrapers": []}}), "NetworkPolicy")
    assert policy["spec"]["ingress"] == []


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"replicas": 3}, "replicas"),
        ({"mode": "daemon"}, "mode"),
        ({"uploads": {"sizeGiB": "20Gi"}}, "sizeGiB"),
        ({"settings": {"connections": {"ats": {"rate_limit": 5}}}}, "vendor"),
        ({"settings": {"listen": "0.0.0.0:80"}}, "See ports.http"),
        ({"settings": {"local_client": "app"}}, "for mode sidecar"),
        ({"redis": {"enabled": False}}, "set settings.redis_url"),
        ({"settings": {"redis_url": "redis://own"}}, "turn it off"),
        ({"ingress": ON}, "need settings.public_url"),
        ({"httpRoute": ON} | PUBLIC, "parentRefs"),
        ({"mode": "sidecar", "uploads": ON}, "for mode shared"),
    ],
)
def test_bad_values_are_refused_with_their_name(values, message):
    with pytest.raises(Refused, match=message):
        chart(values)


def test_the_sidecar_template_needs_its_mode():
    with pytest.raises(Refused, match="needs `mode: sidecar`"):
        sidecar_chart({"mode": "shared"})


def test_the_chart_passes_lint():
    run("helm", "lint", "--strict", CHART)
