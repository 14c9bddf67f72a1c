"""The API server takes every manifest, in a namespace under the `restricted` policy."""

import json
import os
from copy import deepcopy
from pathlib import Path

import pytest

from tests.cluster.api_server import CUSTOM_KINDS, Refused, run
from tests.cluster.rendering import (
    EVERYTHING,
    OPTIONS,
    VARIANTS,
    containers,
    of_kind,
    pod_templates,
    rendered,
)
from tests.deployment.files import CHART, read_yaml


def pods(manifests):
    """What the controllers would make. Some rules apply only to a pod, and not to its template."""
    for number, workload in enumerate(of_kind(manifests, "Deployment", "StatefulSet")):
        spec = deepcopy(workload["spec"]["template"]["spec"])
        for claim in workload["spec"].get("volumeClaimTemplates", ()):
            name = claim["metadata"]["name"]
            spec["volumes"].append({"name": name, "persistentVolumeClaim": {"claimName": name}})
        yield {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": f"p{number}"}, "spec": spec}


def check_custom_resources(manifests):
    script = Path(__file__).with_name("custom_resources.mjs")
    if custom := of_kind(manifests, *CUSTOM_KINDS):
        run("node", script, os.environ["KUBERNETES_MODELS"], stdin=json.dumps(custom))


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_is_admitted_without_a_warning(cluster, variant):
    manifests = rendered(variant)
    cluster.apply([*manifests, *pods(manifests)], "--dry-run=server")
    check_custom_resources(manifests)


@pytest.mark.parametrize("variant", VARIANTS)
def test_selectors_and_ports_lead_to_pods(variant):
    manifests = rendered(variant)

    def ports_of(selector):
        templates = pod_templates(manifests)
        [pod] = [
            t["spec"] for t in templates if selector.items() <= t["metadata"]["labels"].items()
        ]
        ports = (port for each in pod["containers"] for port in each.get("ports", ()))
        return {port["name"]: port["containerPort"] for port in ports}

    for service in of_kind(manifests, "Service"):
        ports = ports_of(service["spec"]["selector"])
        for port in service["spec"]["ports"]:
            assert ports[port["targetPort"]] == port["port"] or port["name"] == "http-80"
    for policy in of_kind(manifests, "NetworkPolicy"):
        ports = ports_of(policy["spec"]["podSelector"]["matchLabels"])
        for rule in policy["spec"]["ingress"]:
            assert rule["from"]
            assert rule["ports"][0]["port"] in ports


def test_each_option_of_the_chart_is_tried():
    values = read_yaml(CHART / "values.yaml")
    assert set(OPTIONS) == {k for k, v in values.items() if isinstance(v, dict) and "enabled" in v}


@pytest.mark.parametrize(
    ("mistake", "message"),
    [({"securityContext": {}}, "violate PodSecurity"), ({"restartPolicies": "x"}, "unknown field")],
)
def test_the_api_server_refuses_a_mistake(cluster, mistake, message):
    manifests = deepcopy(rendered("chart-sidecar"))
    containers(manifests)["gateway"][0].update(mistake)
    with pytest.raises(Refused, match=message):
        cluster.apply(manifests, "--dry-run=server")


def test_a_mistake_in_a_custom_resource_is_found():
    [route] = deepcopy(of_kind(rendered("chart-httpRoute"), "HTTPRoute"))
    route["spec"]["rules"][0]["timeouts"]["request"] = "never"
    with pytest.raises(Refused, match="timeouts/request"):
        check_custom_resources([route])


def test_a_release_can_be_installed_given_every_option_and_removed(cluster, tmp_path):
    (tmp_path / "values.json").write_text(json.dumps(EVERYTHING))
    notes = cluster.helm("install", "real", CHART)
    assert "http://real-attachment-gateway.restricted:8080" in notes
    cluster.helm("upgrade", "real", CHART, "--values", tmp_path / "values.json")
    assert "real-attachment-gateway-clamd" in cluster.kubectl("get", "statefulsets")
    cluster.helm("uninstall", "real")
    assert cluster.kubectl("get", "deployments,statefulsets") == ""
