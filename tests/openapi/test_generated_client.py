import asyncio
import io
import json
import re
import subprocess
import sys
import zipfile
from importlib import import_module
from pathlib import Path

import pytest

from gateway.sandbox.samples import sample_pdf

PDF = sample_pdf("From a generated client")


@pytest.fixture
def generated(document, tmp_path, monkeypatch):
    """Imports a module of the client that openapi-python-client makes, with no warning."""
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    (tmp_path / "options.json").write_text(json.dumps({"post_hooks": []}))
    command = [sys.executable, "-m", "openapi_python_client", "generate", "--fail-on-warning"]
    command += ["--path", "openapi.json", "--config", "options.json", "--meta", "none"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    monkeypatch.syspath_prepend(tmp_path)
    return lambda name: import_module(f"attachment_gateway_client.{name}")


async def test_a_generated_client_uploads_lists_downloads_and_deletes(api, generated):
    models, file_type = generated("models"), generated("types").File
    key = api.headers["authorization"].removeprefix("Bearer ")
    client = generated("client").AuthenticatedClient(
        str(api.base_url), key, httpx_args={"trust_env": False}
    )

    async def call(operation, *arguments, **options):
        # Its asynchronous calls cannot send a file as a raw body.
        send = generated(f"api.{operation}").sync_detailed
        reply = await asyncio.to_thread(send, "bullhorn", *arguments, client=client, **options)
        return reply.parsed

    form = models.UploadFilesBody(file_type(io.BytesIO(PDF), "Zoë.pdf"), category="Resume")
    with client:
        for body, query in ((form, {}), (file_type(io.BytesIO(PDF)), {"name": "Zoë.pdf"})):
            stored = await call("attachments.upload", parent="JobOrder/123", body=body, **query)
            assert (stored.name, stored.size) == ("Zoë.pdf", len(PDF))
            page = await call("attachments.list_attachments", parent=["JobOrder/123"])
            assert stored.id in [item.id for item in page.items]
            assert (await call("content.download", stored.id)).payload.read() == PDF
            archive = await call("content.download_archive", parent="JobOrder/123")
            assert zipfile.ZipFile(archive.payload).read("Zoë.pdf") == PDF
            assert await call("attachments.delete_attachment", stored.id) is None
            assert (await call("content.download", stored.id)).code == "not_found"


async def test_the_guides_program_runs(start_one, generated, monkeypatch):
    root = Path(__file__).parents[2]
    api = await start_one("bullhorn", clients={})
    guide = (root / "docs/guides/clients.md").read_text()
    program = re.search("```python\n(.*?)```", guide, re.DOTALL)[1]
    monkeypatch.chdir(root)
    monkeypatch.setenv("no_proxy", "*")
    names = {}
    await asyncio.to_thread(
        exec, program.replace("http://127.0.0.1:8080", str(api.base_url)), names
    )
    assert names["content"] == (root / "docs/samples/cv.pdf").read_bytes()
