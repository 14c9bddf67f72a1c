"""The deployment guide's commands and values work as they are printed."""

import re
import shlex
import shutil
import tomllib

import pytest
import yaml

from gateway.settings.file import parse_settings
from tests.cluster.rendering import chart, settings_text, sidecar_chart
from tests.deployment.files import CONFIG, ROOT

GUIDE = (ROOT / "docs/guides/deployment.md").read_text().replace("\\\n", "")
VALUES = [
    yaml.safe_load(block)
    for block in re.findall(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)
    if re.search(r"^(gateway|settings):", block, re.MULTILINE)
]


@pytest.mark.parametrize("release", ["portal", "attachment-gateway"])
def test_the_install_commands(cluster, tmp_path, monkeypatch, release):
    shutil.copytree(CONFIG, tmp_path / "config")
    monkeypatch.chdir(tmp_path)
    [command] = re.findall(rf"^helm (install {release} .*)", GUIDE, re.MULTILINE)
    # With no node, there is nothing to wait for.
    cluster.helm(*shlex.split(command.replace("$REGISTRY", "registry.test").replace("--wait", "")))
    assert "registry.test/attachment-gateway:" in cluster.kubectl(
        "get", "deployment", release, "--output=yaml"
    )
    cluster.helm("uninstall", release)


@pytest.mark.parametrize("values", VALUES)
def test_the_values_give_settings_that_load(cluster, values):
    manifests = sidecar_chart(values["gateway"]) if "gateway" in values else chart(values)
    text = settings_text(manifests).replace("/run/secrets/cluster/ca.crt", str(cluster.ca_file))
    assert parse_settings(tomllib.loads(text)).connections
