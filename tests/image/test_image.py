"""The Dockerfile builds, and its image moves a file as its own user.

buildah needs root for this, but no daemon, and keeps all that it makes in a temporary folder.
"""

import json
import os
import shlex
import ssl
import subprocess
from contextlib import suppress

import psutil
import pytest

from tests.deployment import files
from tests.support import gateways
from tests.support.client import Client, ok
from tests.support.gateways import GatewayProcess
from tests.support.issuer import SUBJECT, Issuer
from tests.uploads.support import DATA, begin, finished, patch, stored

pytestmark = pytest.mark.timeout(1200)

IMAGE = "localhost/attachment-gateway"
DEBIAN_RELEASE = "trixie"  # its Python is that of the Dockerfile's base image


def output_of(*command):
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]
    return done.stdout.strip()


def debian_base(buildah, home):
    """A base image that needs no registry. It trusts the CAs that this machine trusts."""
    bundle, trusted = "/etc/ssl/certs/ca-certificates.crt", ssl.get_default_verify_paths().cafile
    packages = "--include=python3,python3-venv,ca-certificates"
    options = ["--quiet", "--variant=essential", "--skip=chroot/mount", packages]
    output_of("mmdebstrap", *options, DEBIAN_RELEASE, home / "base.tar")
    base = output_of(*buildah, "from", "scratch")
    output_of(*buildah, "add", base, home / "base.tar", "/")
    output_of(*buildah, "copy", base, os.path.realpath(trusted or bundle), bundle)
    variables = ["PATH=/usr/local/bin:/usr/sbin:/usr/bin", f"PIP_CERT={bundle}"]
    output_of(*buildah, "config", *(f"--env={each}" for each in variables), base)
    output_of(*buildah, "commit", "--rm", "--quiet", base, "localhost/base")
    return "localhost/base"


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    """The command, with a storage in which the image has been built."""
    home = tmp_path_factory.mktemp("image")
    storage = ["--storage-driver=vfs", f"--root={home}/root", f"--runroot={home}/run"]
    command = ["env", "BUILDAH_ISOLATION=chroot", f"TMPDIR={home}", "buildah", *storage]
    try:
        base = os.environ.get("BASE_IMAGE") or debian_base(command, home)
        output_of(*command, "build", f"--build-arg=BASE_IMAGE={base}", f"--tag={IMAGE}", files.ROOT)
        yield command
    finally:
        subprocess.run(["rm", "-rf", "--one-file-system", home])  # gigabytes, which pytest keeps


@pytest.fixture(scope="module")
def container(buildah):
    return output_of(*buildah, "from", IMAGE)


def test_it_has_the_expected_python_and_no_installer(buildah, container):
    code = "import sys, importlib.util as u; print(sys.version, u.find_spec('pip'))"
    printed = output_of(*buildah, "run", container, "--", "python3", "-c", code)
    assert printed.startswith(files.from_dockerfile(r"BASE_IMAGE=python:([\d.]+)") + ".")
    assert printed.endswith("None")


async def test_its_default_command_moves_files_as_its_own_user(
    buildah, container, bullhorn, tmp_path, monkeypatch
):
    config = json.loads(output_of(*buildah, "inspect", "--type=image", IMAGE))["OCIv1"]["config"]
    async with Issuer() as issuer:
        settings = {
            "listen": "127.0.0.1:0",
            "upload_dir": "/var/lib/attachment-gateway/uploads",
            "issuers": {"cluster": issuer.settings()},
            "clients": {"indexer": {"issuer": "cluster", "subject": SUBJECT}},
            "connections": {"bullhorn": bullhorn.connection_settings()},
        }
        gateway = GatewayProcess(tmp_path / "replica", settings)
        mount = f"--volume={gateway.config.parent}:{files.settings_path_in_image().parent}:ro"
        run = [*buildah, "run", mount, container, "--", *config["Entrypoint"], *config["Cmd"]]
        # The shell drops the arguments that GatewayProcess adds.
        script = f"exec {shlex.join(run)} </dev/null"
        monkeypatch.setattr(gateways, "COMMAND", ["sh", "-c", script])
        async with gateway, Client(gateway.url, issuer.token()) as api:
            inside = psutil.Process(gateway.process.pid).children(recursive=True)
            try:
                [served] = [each for each in inside if each.name().startswith("attachment-gate")]
                assert served.uids() == served.gids() == (10001,) * 3
                await move_files(api, bullhorn)
                served.terminate()
                assert await gateway.wait() == 0
            finally:
                for each in inside:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()


async def move_files(api, bullhorn):
    path, form = "/v1/connections/bullhorn/attachments", {"file": ("form.pdf", DATA * 30)}
    file = ok(await api.post(path, params={"parent": "Candidate/123"}, files=form), 201)
    assert await api.content(file) == DATA * 30
    finished(await patch(api, await begin(api), 0, DATA))
    assert stored(bullhorn) == [DATA]
    for page in ("/docs", "/openapi.json", "/readyz"):
        assert (await api.get(page)).status_code == 200
