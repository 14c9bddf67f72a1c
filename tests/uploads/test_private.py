"""The bytes of a private file are never in a public record, and apps never see its placeholder."""

import asyncio

import pytest

from gateway.sandbox import Fault
from tests.events.support import polls, reader_at_end, summary, watching
from tests.support.client import ok, path_of, problem
from tests.support.steps import NO_CACHE, PARENTS, held_back, until_status
from tests.uploads.support import DATA, NAME, begin, create, make_url, patch, resume, send, stored

PARENT = "Candidate/7"
UNSUPPORTED = (422, "unsupported_operation")


@pytest.fixture(autouse=True)
def never_public(bullhorn):
    bullhorn.add_parent(PARENT)
    yield
    assert not bullhorn.was_public(DATA)


def raw(api, headers=None):
    return api.upload("bullhorn", PARENT, NAME, DATA, headers, private=True, category="Resume")


def form(api):
    fields = {"parent": PARENT, "private": "true", "category": "Resume"}
    return api.post(
        "/v1/connections/bullhorn/attachments", data=fields, files={"file": (NAME, DATA)}
    )


async def url(api):
    return await send(api, await make_url(api, parent=PARENT, private=True, category="Resume"))


async def tus(api):
    path = await begin(api, parent=PARENT, private="true", category="Resume")
    return await patch(api, path, 0, DATA)


async def tus_at_url(api):
    at = await make_url(api, parent=PARENT, private=True, category="Resume")
    return await create(api, at=at, body=DATA)


UPLOAD_METHODS = (raw, form, url, tus, tus_at_url)


async def test_each_upload_method_stores_one_private_file_with_one_event(start, bullhorn):
    api = await start(events={})
    feed = await reader_at_end(api, "bullhorn")
    for upload_method in UPLOAD_METHODS:
        assert (await upload_method(api)).is_success
    wanted = {"name": NAME, "private": True, "category": "Resume", "external_id": None}
    files = await api.items("bullhorn", PARENT, NO_CACHE)
    assert [wanted.items() <= file.items() for file in files] == [True] * len(UPLOAD_METHODS)
    assert [file.read() for file in bullhorn.files(PARENT)] == [DATA] * len(UPLOAD_METHODS)
    assert summary(await feed.rest()) == [("created", NAME)] * len(UPLOAD_METHODS)


@pytest.mark.parametrize(
    "switches",
    [
        {"entity_updates": "ignored"},
        {"entity_updates": "refused"},
        {"update_clears_private": True},
        {"file_updates_ignored": True},
    ],
    ids=str,
)
async def test_a_tenant_that_cannot_keep_it_private_gets_no_file(start, bullhorn, switches):
    api = await start(events={})
    feed = await reader_at_end(api, "bullhorn")
    for name, value in switches.items():
        setattr(bullhorn.switches, name, value)
    for upload_method in UPLOAD_METHODS:
        problem(await upload_method(api), *UNSUPPORTED)
    assert (bullhorn.files(PARENT), await feed.rest()) == ([], [])


@pytest.mark.parametrize(
    "switches",
    [
        {"refuse_undocumented_fields": True},
        {"missing_routes": ("get",)},
        {"private_needs_resending": True},
    ],
    ids=str,
)
async def test_other_tenants_keep_it_private(api, bullhorn, switches):
    for name, value in switches.items():
        setattr(bullhorn.switches, name, value)
    for _ in range(2):
        assert ok(await raw(api), 201)["private"] is True
    assert stored(bullhorn) == [DATA, DATA]


STEPS = ("upload", "update", "get", "update", "get", "update", "get")


def inject_at_step(bullhorn, number, fault):
    """Let the earlier calls of a replica's first private upload pass."""
    for operation in STEPS[:number]:
        bullhorn.inject(Fault(), on=operation)
    return bullhorn.inject(fault, on=STEPS[number])


@pytest.mark.parametrize("when", ["after_body", "after_applying"])
@pytest.mark.parametrize("step", [0, 1, 3, 5])
async def test_a_lost_reply_at_any_write_ends_in_one_file(api, bullhorn, step, when):
    inject_at_step(bullhorn, step, Fault(reset=True, when=when))
    await until_status(201, lambda: raw(api, {"Idempotency-Key": "k"}))
    assert [(file.name, file.read()) for file in bullhorn.files(PARENT)] == [(NAME, DATA)]


async def test_no_list_read_or_watch_shows_the_placeholder(start, bullhorn):
    api = await start(own=watching(PARENT, "Candidate/*"), events={})
    await polls(api, count=4)
    feed = await reader_at_end(api, "bullhorn")
    async with held_back(bullhorn, "update", raw(api)) as uploading:
        [placeholder] = bullhorn.files(PARENT)
        await polls(api, count=4)
        assert await api.items("bullhorn", PARENT, NO_CACHE) == []
        everything = await api.items("bullhorn", "Candidate/*")
        assert placeholder.vendor_id not in [item["vendor_id"] for item in everything]
    file = ok(await uploading, 201)
    await polls(api, count=4)
    assert (file["vendor_id"], summary(await feed.rest())) == (
        placeholder.vendor_id,
        [("created", NAME)],
    )


async def test_a_replica_that_dies_leaves_only_a_hidden_placeholder(
    start_processes, start_one, redis_server, bullhorn
):
    connections = {"bullhorn": bullhorn}
    [dying] = await start_processes(connections=connections, redis_url=redis_server.url)
    api, key = await start_one("bullhorn", redis_url=redis_server.url), {"Idempotency-Key": "k"}
    async with held_back(bullhorn, "update", raw(dying.client, key)) as cut:
        await dying.kill()
    await asyncio.gather(cut, return_exceptions=True)
    file = ok(await until_status(201, lambda: raw(api, key)), 201)
    assert await api.items("bullhorn", PARENT, NO_CACHE) == [file]
    [placeholder] = [each for each in bullhorn.files(PARENT) if each.name != NAME]
    assert b"you can delete it" in placeholder.read()


async def test_an_upload_whose_placeholder_is_deleted_is_not_acknowledged(api, bullhorn):
    ok(await raw(api), 201)
    bullhorn.inject(Fault(), on="update")
    async with held_back(bullhorn, "update", raw(api)) as uploading:
        bullhorn.remove_file(bullhorn.files(PARENT)[-1])
    assert problem(await uploading, 502, "vendor_error")["retryable"]


async def test_a_body_that_fails_leaves_no_placeholder(api, bullhorn):
    problem(await raw(api, {"Content-Digest": f"sha-256=:{'A' * 43}=:"}), 400, "digest_mismatch")
    assert bullhorn.files(PARENT) == []


async def test_a_patch_that_the_tenant_ignores_changes_nothing(api, bullhorn):
    file = await api.add("bullhorn", PARENT, "public.pdf", b"%PDF")
    bullhorn.switches.entity_updates = "ignored"
    problem(await api.patch(path_of(file), json={"private": True, "name": "a.pdf"}), *UNSUPPORTED)
    assert await api.items("bullhorn", PARENT, NO_CACHE) == [file]
    assert bullhorn.was_public(b"%PDF")


async def test_a_copy_is_private_unless_it_is_allowed_or_asked_not_to_be(api, bullhorn):
    file = await api.add("bullhorn", PARENT, "small.pdf", b"%PDF", private=True)

    def copy(source=file, **options):
        wanted = {"connection": "bullhorn", "parent": PARENTS["bullhorn"], **options}
        return api.post(path_of(source, "/copy"), json=wanted)

    def outcome(reply):
        return ok(reply, 201)["private"], reply.json()["dropped_fields"]

    assert outcome(await copy()) == outcome(await copy(allow_public=True)) == (True, [])
    public = await copy(private=False)
    assert outcome(public) == (False, ["private"])
    assert outcome(await copy(public.json(), private=True)) == (True, [])
    bullhorn.switches.entity_updates = "ignored"
    problem(await copy(), *UNSUPPORTED)
    problem(await copy(private=True, allow_public=True), *UNSUPPORTED)
    assert outcome(await copy(allow_public=True)) == (False, ["private"])


async def test_a_replica_of_the_previous_release_stores_nothing_private(
    start, start_processes, previous_source, features, redis_server, bullhorn
):
    new = await start(redis_url=redis_server.url)
    [old] = await start_processes(
        connections={"bullhorn": bullhorn},
        source=previous_source,
        redis_url=redis_server.url,
        **features,
    )
    at = await make_url(new, parent=PARENT, private=True)
    problem(await send(old.client, at), 403, "forbidden")
    path = await begin(new, parent=PARENT, private="true")
    assert (await patch(old.client, path, 0, DATA)).status_code == 500  # which tus clients retry
    assert bullhorn.files(PARENT) == []
    ok(await resume(new, path), 204)
    assert stored(bullhorn) == [DATA]


async def test_no_caller_can_make_a_file_pass_for_a_placeholder(api, bullhorn):
    name, mark = "upload-in-progress-1.pdf", {"external_id": "attachment-gateway-placeholder"}
    problem(await api.upload("bullhorn", PARENT, name, b"%PDF", **mark), 400, "invalid_request")
    file = await api.add("bullhorn", PARENT, name, b"%PDF")
    problem(await api.patch(path_of(file), json=mark), 400, "invalid_request")
    assert await api.items("bullhorn", PARENT, NO_CACHE) == [file]
    assert len(bullhorn.files(PARENT)) == 1
