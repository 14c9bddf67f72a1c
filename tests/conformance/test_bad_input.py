"""Bad input gets its problem reply before any vendor is called."""

import pytest

from adapters.ids import Ref
from gateway.sandbox import SIMULATORS
from tests.conformance.stage import INVALID, NOT_FOUND, TOO_LARGE, image, shared_loop
from tests.support.client import ok, path_of

pytestmark = shared_loop

BAD_NAMES = [
    *("..", ".", "../cv.png", "a/../b.png", "..\\cv.png", "%2e%2e", "a/b.png", " ", "x" * 256),
    *("nul\0.png", "line\r\nbreak.png", "tab\t.png", "del\x7f.png", "next\x85line.png"),
]
ON_ATTACHMENT = [
    *((method, "") for method in ("GET", "PATCH", "DELETE")),
    *((method, "/content") for method in ("GET", "PUT")),
    *((method, "/links/target") for method in ("PUT", "DELETE")),
    *(("POST", tail) for tail in ("/copy", "/share")),
]
ON_CONNECTION = [
    *(("GET", tail) for tail in ("", "/attachments", "/limits", "/archive")),
    *(("POST", tail) for tail in ("/attachments", "/folders")),
]


def every_route(attachment):
    base = f"/v1/connections/{attachment['connection']}"
    return [(method, base + tail) for method, tail in ON_CONNECTION] + [
        (method, path_of(attachment, tail)) for method, tail in ON_ATTACHMENT
    ]


async def test_an_unknown_connection(scratch):
    for method, path in every_route(await scratch.add() | {"connection": "nowhere"}):
        query = {"parent": scratch.parent} if path.endswith(("ments", "limits", "archive")) else {}
        await scratch.refuses(scratch.api.request(method, path, params=query), NOT_FOUND)


async def test_an_unknown_parameter(scratch):
    for method, path in every_route(await scratch.add()):
        request = scratch.api.request(method, path, params={"colour": "red"})
        assert "`colour`" in (await scratch.refuses(request, INVALID))["detail"]


async def test_an_id_that_this_connection_cannot_have_issued(scratch, stage):
    file = await scratch.add()
    others = [await stage.scratch(vendor) for vendor in SIMULATORS if vendor != scratch.connection]
    for bad_id in [
        *("123", "v1..", "v1._w._w", file["id"] + "=", "v2" + file["id"][2:]),
        *(Ref(scratch.parent, key).id for key in ("..", "../1", "1/2", "1\0", "")),
        *[(await other.add())["id"] for other in others],
    ]:
        for method, tail in ON_ATTACHMENT if bad_id == "123" else ON_ATTACHMENT[2:4]:
            request = scratch.api.request(method, path_of(file | {"id": bad_id}, tail))
            await scratch.refuses(request, NOT_FOUND)


async def test_a_malformed_parent(scratch):
    file = await scratch.add()
    climbing, with_control = f"{scratch.parent}/../1", f"{scratch.parent}\n"
    for parent in (*scratch.facts.malformed_parents, "..", climbing, with_control):
        for request in (scratch.page, scratch.limits, scratch.archive):
            await scratch.refuses(request(parent), INVALID)
        await scratch.refuses(scratch.upload(parent=parent), INVALID)
        await scratch.refuses(scratch.copy_here(file, parent=parent), INVALID)
        if scratch.can.folders:
            await scratch.refuses(scratch.make_folder("sub", parent), INVALID)
            await scratch.refuses(scratch.patch(file, parent=parent), INVALID)


async def test_a_missing_parent(scratch):
    for method, tail in ON_CONNECTION[1:]:
        await scratch.refuses(scratch.api.request(method, scratch.url + tail), INVALID)


@pytest.mark.parametrize(
    "query",
    [
        *({"limit": limit} for limit in (0, -1, 501, "many", 1.5)),
        *({"cursor": cursor} for cursor in ("x", "c1..", "c1.kwEC.0", "é.é.é")),
        {"limit": [1, 2]},
    ],
    ids=str,
)
async def test_a_malformed_limit_or_cursor(scratch, query):
    await scratch.refuses(scratch.page(**query), INVALID)


async def test_a_name_that_climbs_or_has_a_control_character(scratch):
    file = await scratch.add()
    for name in BAD_NAMES:
        await scratch.refuses(scratch.upload(name), INVALID)
        form = {"file": ("fine.png", image()), "name": (None, name)}
        await scratch.refuses(scratch.post_form(form, parent=scratch.parent), INVALID)
        await scratch.refuses(scratch.copy_here(file, name=name), INVALID)
        if scratch.keeps_names:
            await scratch.refuses(scratch.patch(file, name=name), INVALID)
        if scratch.can.folders:
            await scratch.refuses(scratch.make_folder(name), INVALID)


async def test_a_malformed_upload(scratch):
    file = ("file", ("scan.png", image()))
    for parts in ([("name", (None, "no file"))], [file, file], [file, ("colour", (None, "red"))]):
        await scratch.refuses(scratch.post_form(parts, parent=scratch.parent), INVALID)
    for query in ({"on_conflict": "merge"}, {"wait": -1}, {"wait": "nan"}):
        await scratch.refuses(scratch.upload(**query), INVALID)
    await scratch.refuses(scratch.upload(headers={"Content-Type": "png"}), INVALID)


async def test_a_malformed_or_oversize_json_body(scratch):
    path = path_of(await scratch.add())
    for body in (b"{", b"[]", b"\xff", b'{"description": "\\ud800"}'):
        await scratch.refuses(scratch.api.patch(path, content=body), INVALID)
    await scratch.refuses(scratch.api.patch(path, json={"description": "x" * (1 << 20)}), TOO_LARGE)


async def test_a_description_that_a_vendor_would_cut_at_a_nul(scratch):
    file = await scratch.add()
    for request in (scratch.upload(description="a\0b"), scratch.patch(file, description="a\0b")):
        if "description" in scratch.can.upload_fields:
            await scratch.refuses(request, INVALID)
        else:
            await scratch.refuses(request)


async def test_an_oversize_file(scratch):
    data = image()

    async def of_unknown_length():
        yield data
        yield b"!"

    async with scratch.on_replica({"max_upload_size": len(data)}) as small:
        assert ok(await small.limits())["max_size"] == len(data)
        file = await small.add("exactly the limit.png", data)
        form = {"file": ("scan.png", data + b"!")}
        await small.refuses(small.upload(data=data + b"!"), TOO_LARGE)
        await small.refuses(small.upload(data=of_unknown_length()), TOO_LARGE)
        await small.refuses(small.post_form(form, parent=scratch.parent), TOO_LARGE)
        if scratch.can.replace_content:
            await small.refuses(small.replace(file, data + b"!"), TOO_LARGE)
    assert scratch.stored() == [data]
