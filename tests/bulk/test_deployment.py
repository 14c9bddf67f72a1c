import re
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import yaml
from kubernetes_validate.utils import latest_version

from gateway.cli import _parser

GUIDE = Path(__file__).parents[2] / "docs/guides/backups.md"


def test_the_cron_job_is_valid_and_its_arguments_parse():
    job = yaml.safe_load(re.search(r"```yaml\n(.*?)```", GUIDE.read_text(), re.DOTALL)[1])
    assert kubernetes_validate.validate(job, latest_version(), strict=True)
    [container] = job["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    assert _parser().parse_args(container["args"]).to.startswith("/backup/")


def test_the_server_and_the_commands_do_not_load_each_other():
    def loaded_by(module):
        script = f"import sys, {module}; print(*sys.modules)"
        return subprocess.check_output([sys.executable, "-c", script], text=True).split()

    assert "gateway.cli.bulk" not in loaded_by("gateway.cli.serve")
    assert not {"litestar", "redis"} & set(loaded_by("gateway.cli.bulk.importer"))
