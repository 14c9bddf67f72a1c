"""Reads the files that describe a deployment."""

import re
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
CONFIG = ROOT / "config"
CHART = CONFIG / "helm/attachment-gateway"
# Stopping takes longer than `shutdown_grace`: the handover before it, and cleaning up after it.
CLEAN_UP_SECONDS = 2 + 3
# What `make bench` allows for this many slow transfers.
MEASURED_TRANSFERS, MEASURED_MEMORY = 200, 256 << 20


def read_yaml(path):
    return yaml.safe_load(path.read_text())


def example_secrets():
    """A distinct value for each name that an operator is told to fill in."""
    names = re.findall(r"^(\w+)=$", (CONFIG / "secrets.example.env").read_text(), re.MULTILINE)
    return {name: f"Zm9v/YmFy+x==@:%41-value-of-{name}" for name in names}


def with_options(text):
    """A settings file with its optional lines turned on."""
    return re.sub(r"^# ([\w.]+ = )", r"\1", text, flags=re.MULTILINE)


def chart_copies():
    """Helm reads no file outside its chart, so the chart has a copy of each of these."""
    patterns = ("kubernetes/*/*.conf", "kubernetes/*/*.sh", "kubernetes/*/*.ndb", "prometheus/*")
    originals = [path for pattern in patterns for path in CONFIG.glob(pattern)]
    return {path: CHART / "files" / path.name for path in originals}


def clamd_settings():
    lines = (CONFIG / "kubernetes/clamd/clamd.conf").read_text().splitlines()
    return dict(line.split(" ", 1) for line in lines if line[:1].isalpha())


def from_dockerfile(pattern):
    [value] = re.findall(pattern, (ROOT / "Dockerfile").read_text())
    return value


def settings_path_in_image():
    return Path(from_dockerfile(r"ATTACHMENT_GATEWAY_CONFIG=(\S+)"))


def memory_needed(settings):
    transfers = settings.max_transfers * len(settings.connections)
    return MEASURED_MEMORY * max(transfers / MEASURED_TRANSFERS, 1)
