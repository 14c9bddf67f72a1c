"""Malformed records, errors that look like empty lists, and recovery from failed routes."""

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import BYTES, calls_to, names, set_switches
from tests.support.client import ok, path_of, problem

PARENT = "Candidate/123"
TWO = [PARENT, "Candidate/124"]


@pytest.mark.parametrize(
    ("odd", "expected"),
    [
        (rb'"description": "a\ud83d \\ud83d \ud83d\ude00"', {"description": "a\ufffd \\ud83d 😀"}),
        (b'"description": "a\x0b\xff"', {"description": "a\x0b\ufffd"}),
        (b'"fileSize": "large", "type": {"id": 1}', {"size": None, "category": None}),
        (b'"fileSize": NaN, "dateAdded": 1e999', {"size": None, "created_at": None}),
        (b'"fileSize": -1, "dateAdded": 999999999999999999', {"size": None, "created_at": None}),
    ],
    ids=["lone surrogate", "bare bytes", "wrong types", "no numbers", "out of range"],
)
async def test_an_odd_record_is_listed_with_what_can_be_read(sim, api, odd, expected):
    body = b'{"data": [{"id": 1, "name": "a", %b}, null, {"name": "no id"}, {"id": 2}]}' % odd
    sim.inject(Fault(status=200, body=body), on="list")
    first, second = await api.items("c", PARENT)
    assert first == first | expected | {"name": "a"}
    assert second["vendor_id"] == "2"


@pytest.mark.parametrize(
    "body", [{"data": [], "errorMessage": "Internal error"}, {"data": [{"name": "no id"}]}, {}]
)
async def test_an_error_with_status_200_is_no_empty_list(sim, api, body):
    sim.inject(Fault(status=200, body=body), on="list", times=None)
    problem(await api.page("c", PARENT), 502, "vendor_error")


@pytest.mark.parametrize("parents", [TWO, [PARENT, "JobOrder/123"]], ids=["one type", "two"])
async def test_a_404_for_parents_that_exist_is_no_empty_list(sim, api, parents):
    sim.add_parent(TWO[1])
    sim.inject(Fault(status=404), on="list", times=None)
    problem(await api.page("c", parents), 502, "vendor_error")


async def test_a_tenant_that_has_moved_is_found_again_by_a_login(sim, api):
    sim.add_parent(TWO[1])
    expected = await names(api, TWO)
    sim.move_tenant()
    assert problem(await api.page("c", TWO), 502, "vendor_error")["retryable"]
    assert (await names(api, TWO), sim.sign_ins) == (expected, 2)


async def test_an_address_at_which_all_is_404_gives_no_empty_list(sim, api):
    sim.inject(Fault(status=404), on={"list", "entity", "ping", "meta"}, times=None)
    problem(await api.page("c", TWO), 502, "vendor_auth_failed")


@pytest.mark.parametrize("status", [400, 404])
async def test_one_failed_read_by_id_changes_nothing_for_the_next(sim, api, status):
    item = (await api.items("c", PARENT))[0]
    sim.inject(Fault(status=status), on="get")
    sim.calls.clear()
    for _ in range(2):
        assert ok(await api.get(path_of(item))) == item
    assert [call.operation for call in sim.calls] == ["get", "list", "get"]


@pytest.mark.parametrize(
    ("switch", "broken", "is_shortcut"),
    [
        ("missing_routes", ("get",), lambda call: call.operation == "get"),
        ("accept_id_lists", False, lambda call: "," in call.raw_path),
        ("raw_download_multipart", True, lambda call: call.operation == "download"),
        ("raw_update_missing", True, lambda call: call.operation == "update"),
    ],
    ids=["by id", "joined ids", "raw download", "raw update"],
)
async def test_a_route_that_failed_is_tried_again(sim, api, switch, broken, is_shortcut):
    item = await api.add("c", PARENT, "a.bin", BYTES)
    use = {
        "missing_routes": lambda: api.get(path_of(item)),
        "accept_id_lists": lambda: api.page("c", TWO),
        "raw_download_multipart": lambda: api.get(path_of(item, "/content")),
        "raw_update_missing": lambda: api.put(path_of(item, "/content"), content=BYTES),
    }[switch]

    async def takes_the_route():
        sim.calls.clear()
        assert (await use()).status_code == 200
        return any(
            is_shortcut(call) and (call.raw_path.endswith("/raw") or "/file/" not in call.raw_path)
            for call in sim.calls
        )

    working = getattr(sim.switches, switch)
    set_switches(sim, **{switch: broken})
    if switch == "missing_routes":  # the route has just worked, so its 404 would be believed
        sim.inject(Fault(status=400), on="unknown", times=None)
    assert [await takes_the_route() for _ in range(3)][-1] is False
    set_switches(sim, **{switch: working})
    assert [await takes_the_route() for _ in range(22)][-2:] == [True, True]


@pytest.mark.parametrize("lengths", [[300_000] * 40, [10, 5 << 20, 10]], ids=["many", "one"])
async def test_long_descriptions_come_in_replies_of_bounded_size(sim, api, lengths):
    for number, length in enumerate(lengths):
        sim.add_file("Candidate/1", f"{number}.txt", b"", description='"]},' * (length // 4))
    items = await api.items("c", "Candidate/1", limit=500)
    assert [item["description"] for item in items] == [
        file.description for file in sim.files("Candidate/1")
    ]
    assert min(int(call.query["count"]) for call in calls_to(sim, "list")) < 15


@pytest.mark.parametrize(
    ("name", "extension", "expected"),
    [
        ("passport", ".pdf", "passport.pdf"),
        ("passport v1.2", "pdf", "passport v1.2.pdf"),
        ("passport.PDF", ".pdf", "passport.PDF"),
        ("passport", "", "passport"),
        ("passport", "./../x", "passport"),
    ],
)
async def test_a_download_has_the_extension_that_bullhorn_keeps_apart(
    sim, api, name, extension, expected
):
    sim.add_file("Candidate/1", name, BYTES, "application/pdf", fileExtension=extension)
    [item] = await api.items("c", "Candidate/1")
    reply = await api.get(path_of(item, "/content"))
    assert f'filename="{expected}"' in reply.headers["content-disposition"]
