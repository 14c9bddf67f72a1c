"""The log says who reached which file, or tried to."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from adapters.ids import to_base64url
from tests.access.support import SIGNING_KEY, bearer, revoke, share, visit
from tests.support.client import ok, path_of
from tests.support.steps import upload
from tests.support.waiting import eventually
from tests.uploads.support import create, make_url, send

PAGE = Path(__file__).parents[2] / "docs/guides/operations.md"
SETTINGS = {
    "clients": {
        "ats": {"key": "ats-key"},
        "portal": {"key": "portal-key", "parents": {"bullhorn": ["JobOrder/*"]}},
    },
    "signing_key": SIGNING_KEY,
}


def documented_commands():
    return re.findall("```sh\n(jq .*?)```", PAGE.read_text(), re.DOTALL)


@pytest.fixture
def line_of():
    """The log line of a reply from a gateway in this process."""
    with capture_logs() as lines:

        async def find(reply):
            wanted = reply.headers["x-request-id"]
            return await eventually(
                lambda: next((line for line in lines if line.get("request_id") == wanted), None)
            )

        yield find


@pytest.mark.skipif(not shutil.which("jq"), reason="needs jq")
async def test_the_documented_command_shows_a_files_history(start_processes):
    [gateway] = await start_processes(**SETTINGS, trusted_proxies=["127.0.0.1"])
    api, anna = gateway.client, {"X-On-Behalf-Of": "anna"}
    file = await api.add("bullhorn", "Candidate/123", "Ivanova.pdf", b"12345")
    await api.add("bullhorn", "Candidate/123", "another.pdf", b"other")
    await api.content(file, anna)
    shared = await share(api, file, anna)
    await visit(api, shared, headers={"X-Forwarded-For": "192.0.2.7", "X-On-Behalf-Of": "boris"})
    await revoke(api, shared)
    await visit(api, shared)
    archive = await api.get("/v1/connections/bullhorn/archive?parent=Candidate/123")
    await api.post(path_of(file, "/copy"), json={"connection": "4hse", "parent": "/p/"})
    await api.get(path_of(file, "/content"), headers=bearer("portal-key"))
    await api.delete(path_of(file), headers=bearer("wrong-key"))
    await api.delete(path_of(file))
    await gateway.stop()

    command, _ = documented_commands()
    command = command.replace("gateway.log", str(gateway.output))
    output = subprocess.check_output(command, shell=True, env=os.environ | {"ID": file["id"]})
    fields = (
        "operation",
        "status",
        "caller",
        "on_behalf_of",
        "client_address",
        "share_id",
        "bytes",
    )
    lines, here = [json.loads(line) for line in output.splitlines()], "127.0.0.1"
    assert [tuple(line[name] for name in fields) for line in lines] == [
        ("upload", 201, "ats", None, here, None, 5),
        ("download", 200, "ats", "anna", here, None, 5),
        ("share", 200, "ats", "anna", here, shared["id"], None),
        ("download_shared", 200, "ats", "anna", "192.0.2.7", shared["id"], 5),
        ("download_shared", 403, "ats", "anna", here, shared["id"], None),
        ("download_archive", 200, "ats", None, here, None, len(archive.content)),
        ("copy_attachment", 201, "ats", None, here, None, 5),
        ("download", 404, "portal", None, here, None, None),
        ("delete_attachment", 401, None, None, here, None, None),
        ("delete_attachment", 204, "ats", None, here, None, None),
    ]
    assert all(line["timestamp"] for line in lines)
    token = shared["url"].rpartition("/")[2]
    assert not re.search(f"Ivanova|-key|{token}", gateway.output.read_text())


async def test_lists_moves_and_revocations_name_what_they_touch(line_of, start_gateway):
    api = await start_gateway(**SETTINGS)
    parents = tuple(to_base64url(each) for each in (b"Candidate/123", b"JobOrder/123"))
    for key, status in (("ats-key", 200), ("ats-key", 200), ("portal-key", 403), ("none", 401)):
        line = await line_of(
            await api.page("bullhorn", ["candidate/123", "JobOrder/123"], bearer(key))
        )
        assert (line["status"], line["connection"], line["parents"]) == (
            status,
            "bullhorn",
            parents,
        )
    assert (await line_of(await api.page("hh", linked_to="abc123")))["linked_to"] == "abc123"

    file = await api.add("4hse", "/p/", "a.txt", b"a")
    moved = await api.patch(path_of(file), json={"name": "b.txt"})
    line = await line_of(moved)
    assert (line["attachment"], line["new_attachment"]) == (file["id"], ok(moved)["id"])
    shared = await share(api, ok(await upload(api), 201))
    assert (await line_of(await revoke(api, shared)))["share_id"] == shared["id"]


async def test_a_write_names_its_parent_wherever_the_request_has_it(line_of, start_one, tmp_path):
    clients = {"portal": {"key": "portal-key", "parents": {"4hse": ["/in/"]}}}
    api = await start_one(
        "4hse", clients=clients, signing_key=SIGNING_KEY, upload_dir=str(tmp_path / "uploads")
    )
    file, base = await api.add("4hse", "/in/", "a.txt", b"a"), "/v1/connections/4hse"
    outside = {"parent": "/out"}
    for reply in (
        await api.post(f"{base}/attachments", data=outside, files={"file": ("a.txt", b"a")}),
        await api.post(f"{base}/folders", json=outside | {"name": "new"}),
        await api.post(f"{base}/upload-urls", json=outside),
        await api.post(path_of(file, "/copy"), json=outside | {"connection": "4hse"}),
        await api.patch(path_of(file), json=outside),
        await create(api, vendor="4hse", **outside),
    ):
        line = await line_of(reply)
        assert (line["status"], line["parents"]) == (403, (to_base64url(b"/out/"),))
    line = await line_of(await send(api, await make_url(api, "4hse", parent="/in/"), name="a.txt"))
    assert (line["status"], line["parents"]) == (409, (to_base64url(b"/in/"),))


@pytest.mark.skipif(not shutil.which("jq"), reason="needs jq")
async def test_the_documented_command_finds_a_change_to_a_files_folder(start_processes):
    [gateway] = await start_processes(**SETTINGS)
    api = gateway.client
    file = await api.add("4hse", "/p/Città?>/sub/", "a.txt", b"a")
    await api.add("4hse", "/p/Città/", "a.txt", b"a")
    folders = {folder["name"]: folder for folder in await api.items("4hse", "/p/")}
    for folder in folders.values():
        ok(await api.delete(path_of(folder), params={"recursive": "true"}), 204)
    await gateway.stop()

    _, command = documented_commands()
    command = command.replace("gateway.log", str(gateway.output))
    output = subprocess.check_output(command, shell=True, env=os.environ | {"ID": file["id"]})
    [line] = map(json.loads, output.splitlines())
    assert (line["caller"], line["attachment"]) == ("ats", folders["Città?>"]["id"])


async def test_text_in_the_place_of_an_id_or_parent_is_not_logged(line_of, start_one):
    api = await start_one("bullhorn", **SETTINGS)
    for path in (
        "/v1/connections/bullhorn/attachments/Ivanova.pdf",
        "/v1/connections/bullhorn/attachments/v1.Ivanova.pdf/content",
        "/v1/connections/bullhorn/attachments?parent=Ivanova&linked_to=Ivanova",
        "/v1/connections/Ivanova/attachments",
        "/v1/shared/Ivanova",
        "/Ivanova",
    ):
        line = await line_of(await api.get(path))
        assert line["client_address"] == "127.0.0.1"
        assert not {"attachment", "parents", "linked_to", "share_id"} & set(line)
    assert "share_id" not in await line_of(await revoke(api, {"id": "Ivanova"}))


async def test_on_behalf_of_stays_short_printable_text(line_of, start_one):
    api = await start_one("bullhorn")
    for given, logged in (
        ('Zoë", "caller": "admin'.encode(), 'Zoë", "caller": "admin'),
        ("Zoë".encode("latin-1"), "Zoë"),
        ("a\tb\u2028c\u202e".encode(), "a\ufffdb\ufffdc\ufffd"),
        (b"x" * 5000, "x" * 200),
        (b"", None),
    ):
        line = await line_of(await api.get("/v1/connections", headers={"X-On-Behalf-Of": given}))
        assert (line["status"], line.get("on_behalf_of")) == (200, logged)


async def test_only_trusted_proxies_name_the_address(line_of, start_one):
    async def logged(api, *lines):
        headers = [("X-Forwarded-For", line) for line in lines]
        return (await line_of(await api.get("/healthz", headers=headers)))["client_address"]

    for proxies in ([], ["10.0.0.0/8"]):
        api = await start_one("bullhorn", trusted_proxies=proxies)
        assert await logged(api, "192.0.2.7") == "127.0.0.1"
    api = await start_one("bullhorn", trusted_proxies=["127.0.0.1", "10.0.0.0/8"])
    for lines, address in (
        ([], "127.0.0.1"),
        (["192.0.2.1, 192.0.2.7, 10.1.2.3"], "192.0.2.7"),
        (["192.0.2.1", "192.0.2.7,::ffff:10.1.2.3"], "192.0.2.7"),
        (["10.0.0.1, 10.0.0.2"], "10.0.0.1"),
        (["192.0.2.7:51234"], "192.0.2.7"),
        (["[2001:DB8::1]:443"], "2001:db8::1"),
        (["2001:db8::1%Ivanova"], "2001:db8::1"),
        (["192.0.2.7, unknown, 10.0.0.2"], "10.0.0.2"),
        (["[]"], "127.0.0.1"),
    ):
        assert await logged(api, *lines) == address
