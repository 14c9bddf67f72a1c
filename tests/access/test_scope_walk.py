"""Every operation of the document, aimed outside the caller's `parents`."""

from base64 import b64encode

import pytest

from gateway.api.routes import OPERATIONS
from gateway.sandbox.fourhse.simulator import SAMPLE_ENTITY_ID
from gateway.sandbox.samples import sample_png
from tests.access.support import SIGNING_KEY, bearer, revoke, share, visit
from tests.support.client import ok, problem

# The scope, a parent inside it, and one just outside.
SCOPES = {
    "bullhorn": (["Candidate/1", "JobOrder/*"], "Candidate/1", "Candidate/12"),
    "4hse": (["/p/a/"], "/p/a/", "/p/ab/"),
    "hh": (["photo"], "photo", "portfolio"),
}
NAME_NO_PARENT = {
    "list_connections",
    "get_connection",
    "health",
    "readiness",
    "metrics",
    "shared_preflight",
    "tus_options",
    "url_options",
    "url_tus_options",
}
# These take no parent and no attachment's id. Each group has a test below.
AT_A_SHARED_URL = {"download_shared", "inspect_shared"}
ON_AN_UPLOAD = {"tus_inspect", "tus_append", "tus_terminate", "tus_override"}
AT_AN_UPLOAD_URL = {"send_to_url", *(f"url_{name}" for name in ON_AN_UPLOAD)}
FOR_ADMINS = {each.id for each in OPERATIONS if each.action == "admin"}
OTHERWISE = {
    "erase_parent",
    "find_parents",
    "revoke_share",
    "list_events",
    *AT_A_SHARED_URL,
    *ON_AN_UPLOAD,
    *AT_AN_UPLOAD_URL,
}
TUS = {"Tus-Resumable": "1.0.0"}


def with_a_parent(connection, parent):
    query = {"params": {"parent": parent}}
    metadata = f"parent {b64encode(parent.encode()).decode()},name {b64encode(b't.png').decode()}"
    return {
        "create_upload_url": {"json": {"parent": parent}},
        "tus_create": {"headers": TUS | {"Upload-Length": "100", "Upload-Metadata": metadata}},
        "get_limits": query,
        "list_attachments": query,
        "download_archive": query,
        "upload": {"params": {"parent": parent, "name": "b.png"}, "content": sample_png()},
        "create_folder": {"json": {"parent": parent, "name": "new"}},
        "update_attachment": {"json": {"parent": parent}},
        "copy_attachment": {"json": {"connection": connection, "parent": parent}},
    }


def with_an_id(connection, parent):
    plain = ("get_attachment", "delete_attachment", "download", "inspect_content", "link", "unlink")
    return {name: {} for name in plain} | {
        "update_attachment": {"json": {"name": "b.png"}},
        "replace_content": {"content": sample_png()},
        "copy_attachment": {"json": {"connection": connection, "parent": parent}},
        "share": {"json": {}},
    }


class Stage:
    """`api` has the key of a client that is not confined, and made both files."""

    def __init__(self, api, vendor, operations, files):
        self.api, self.vendor, self.operations = api, vendor, operations
        self.inside, self.outside = files

    async def as_portal(self, name, file, headers=None, parts=(), **options):
        method, path = self.operations[name]
        parts = dict(parts, connection=self.vendor, id=file["id"], target=SAMPLE_ENTITY_ID)
        headers = bearer("portal-key") | (headers or {})
        return await self.api.request(method, path.format_map(parts), headers=headers, **options)


@pytest.fixture
def start(start_one, tmp_path):
    def start(vendor, scope):
        parents = {} if scope is None else {vendor: scope}
        clients = {
            "admin": {"key": "admin-key"},
            "portal": {"key": "portal-key", "parents": parents},
        }
        return start_one(
            vendor,
            clients=clients,
            signing_key=SIGNING_KEY,
            events={},
            upload_dir=str(tmp_path / "uploads"),
        )

    return start


@pytest.fixture(params=SCOPES)
async def stage(request, start, vendors):
    vendor = request.param
    scope, *parents = SCOPES[vendor]
    api, files = await start(vendor, scope), []
    for parent in parents:
        vendors[vendor].add_parent(parent)
        file = await api.add(vendor, parent, "a.png", sample_png(), wait=30)
        # What the cache holds for another client must not get past the checks either.
        await api.items(vendor, parent)
        await api.content(file)
        files.append(file)
    vendors[vendor].calls.clear()
    operations = {
        operation["operationId"]: (method.upper(), path)
        for path, methods in ok(await api.get("/openapi.json"))["paths"].items()
        for method, operation in methods.items()
    }
    return Stage(api, vendor, operations, files)


def test_the_walk_knows_every_operation(stage):
    walked = {*with_a_parent("", ""), *with_an_id("", "")}
    assert set(stage.operations) == walked | NAME_NO_PARENT | OTHERWISE | FOR_ADMINS
    on_an_id = {name for name, (_, path) in stage.operations.items() if "attachments/{id}" in path}
    assert on_an_id == set(with_an_id("", ""))


async def test_a_parent_outside_is_forbidden_before_any_vendor_call(stage, vendors):
    for name, options in with_a_parent(stage.vendor, stage.outside["parent"]).items():
        reply = await stage.as_portal(name, stage.inside, **options)
        if stage.vendor != "4hse" and name in ("create_folder", "update_attachment"):
            problem(reply, 422, "unsupported_operation")
        else:
            assert "`parents`" in problem(reply, 403, "forbidden")["detail"], name
    assert vendors[stage.vendor].count() == 0


async def test_an_id_outside_is_like_one_that_never_was(stage, vendors):
    unknown = problem(await stage.as_portal("download", {"id": "none"}), 404, "not_found")
    for name, options in with_an_id(stage.vendor, stage.inside["parent"]).items():
        reply = await stage.as_portal(name, stage.outside, **options)
        assert reply.status_code == 404, name
        assert name == "inspect_content" or reply.json()["detail"] == unknown["detail"]
    assert vendors[stage.vendor].count() == 0


async def test_the_same_requests_pass_inside(stage):
    place = (stage.vendor, stage.inside["parent"])
    requests = [*with_a_parent(*place).items(), *with_an_id(*place).items()]
    for name, options in requests:
        file = await stage.api.add(*place, "c.png", sample_png(), wait=30, on_conflict="rename")
        reply = await stage.as_portal(name, file, **options)
        no_such_resume = stage.vendor == "hh" and "link" in name
        assert no_such_resume or reply.status_code not in (403, 404), (name, reply.text)
        await stage.as_portal("delete_attachment", file)


async def test_a_shared_url_ends_when_its_file_falls_outside(stage, start, vendors):
    before = await start(stage.vendor, None)
    kept, lost = [
        await share(before, f, bearer("portal-key")) for f in (stage.inside, stage.outside)
    ]
    vendors[stage.vendor].calls.clear()
    for name in AT_A_SHARED_URL:
        assert (await visit(stage.api, lost, stage.operations[name][0])).status_code == 403
    assert vendors[stage.vendor].count() == 0
    assert (await visit(stage.api, kept)).status_code == 200


async def test_an_upload_ends_when_its_parent_falls_outside(stage, start, vendors):
    before = Stage(await start(stage.vendor, None), stage.vendor, stage.operations, [None, None])
    requests, file = with_a_parent(stage.vendor, stage.outside["parent"]), stage.outside
    url = ok(await before.as_portal("create_upload_url", file, **requests["create_upload_url"]))
    keyed = await before.as_portal("tus_create", file, **requests["tus_create"])
    keyless = await visit(before.api, url, "POST", **requests["tus_create"])
    append = TUS | {"Upload-Offset": "0", "Content-Type": "application/offset+octet-stream"}
    vendors[stage.vendor].calls.clear()
    for names, created, status in ((ON_AN_UPLOAD, keyed, 404), (AT_AN_UPLOAD_URL, keyless, 403)):
        location = created.headers["location"]
        parts = {"token": url["url"].rpartition("/")[2], "upload": location.rpartition("/")[2]}
        for name in names:
            headers = append | ({"X-HTTP-Method-Override": "PATCH"} if "override" in name else {})
            reply = await stage.as_portal(name, file, headers, parts)
            assert reply.status_code == status, name
        ok(await before.api.head(location, headers=bearer("portal-key") | TUS))
    form = {"file": ("b.png", sample_png())}
    problem(await visit(stage.api, url, "POST", files=form), 403, "forbidden")
    assert vendors[stage.vendor].count() == 0


async def test_the_feed_leaves_out_what_is_outside(stage):
    path = f"/v1/connections/{stage.vendor}/events"
    for key, files in (
        ("admin-key", [stage.inside, stage.outside]),
        ("portal-key", [stage.inside]),
    ):
        events = ok(await stage.api.get(path, headers=bearer(key)))["items"]
        assert {each["data"]["attachment_id"] for each in events} == {each["id"] for each in files}


async def test_another_clients_url_cannot_be_revoked(stage):
    shared = await share(stage.api, stage.outside)
    problem(await revoke(stage.api, shared, bearer("portal-key"), stage.vendor), 404, "not_found")
    assert (await visit(stage.api, shared)).status_code == 200
