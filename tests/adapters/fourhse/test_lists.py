"""The index: paging that ends, and searches whose every result is checked."""

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import case_id, names, set_switches
from tests.support.client import problem

TOP = "/projects/p/"


@pytest.mark.parametrize(
    "switches",
    [
        {},
        {"max_per_page": 100, "repeat_last_page": False},
        {"max_per_page": 20, "pagination_headers": False, "list_folder_itself": False},
        {"max_per_page": 7, "pagination_headers": False, "repeat_last_page": False},
    ],
    ids=case_id,
)
async def test_paging_finds_every_file_once_and_ends(sim, api, switches):
    set_switches(sim, **switches)
    expected = [sim.add_file(TOP, f"{number:03}.txt", b"x").name for number in range(120)]
    for limit in (33, 60, 500):
        assert await names(api, TOP, limit=limit) == expected


async def test_a_server_that_ignores_the_page_number_ends_too(sim, api):
    page = [{"attachment_path": f"{TOP}a.pdf", "data": {"mimetype": "application/pdf"}}]
    headers = {"X-Pagination-Page-Count": "999"}
    sim.inject(Fault(status=200, body=page, headers=headers), on="list", times=None)
    assert await names(api, TOP) == ["a.pdf"]
    assert sim.count("list") == 2


@pytest.mark.parametrize("is_404", [False, True])
async def test_a_missing_folder_is_empty(sim, api, is_404):
    set_switches(sim, missing_folder_is_404=is_404)
    assert await names(api, TOP) == await names(api, TOP, recursive="true") == []


@pytest.mark.parametrize(
    "switches",
    [
        {},
        {"search_in": "name", "value_match": "exact", "case_sensitive_search": True},
        {"search_whole_words": True},
        {"root_path_is_prefix": False, "parent_path_needs_slash": False},
    ],
    ids=case_id,
)
async def test_searches_give_only_what_was_asked_for(sim, api, switches):
    set_switches(sim, **switches)
    sim.add_file(TOP, "fire.pdf", b"x", site="Milano")
    sim.add_file(TOP, "plan.png", b"x", site="Milano 2")
    sim.add_file(f"{TOP}fire/", "drill.pdf", b"x", site="Milano")
    sim.add_file("/projects/p2/", "fire-next-door.pdf", b"x", site="Milano")
    for query, direct, recursive in [
        ({"q": "fire"}, ["fire.pdf", "fire"], ["fire.pdf", "fire"]),
        ({"q": "drill"}, [], ["drill.pdf"]),
        ({"q": "RIL"}, [], ["drill.pdf"]),
        ({"metadata": "site:Milano"}, ["fire.pdf"], ["fire.pdf", "drill.pdf"]),
        ({"content_type": "application/pdf"}, ["fire.pdf"], ["fire.pdf", "drill.pdf"]),
        ({"content_type": "image/*", "q": "plan"}, ["plan.png"], ["plan.png"]),
    ]:
        assert await names(api, TOP, **query) == direct
        assert await names(api, TOP, recursive="true", **query) == recursive


async def test_a_search_is_left_to_4hse_where_it_can_be(sim, api):
    for number in range(120):
        sim.add_file(TOP, f"{number:03}.txt", b"x", site=str(number))
    for query in ({"metadata": "site:119"}, {"metadata": "site:119", "q": "11"}):
        assert await names(api, TOP, **query) == ["119.txt"]
    assert sim.count("list") == 2


async def test_nested_parents_list_each_item_once(sim, api):
    sim.add_file(f"{TOP}sub/", "a.pdf", b"x")
    for recursive in ("false", "true"):
        assert await names(api, [TOP, f"{TOP}sub/"], recursive=recursive) == ["sub", "a.pdf"]


async def test_records_with_little_data_are_told_apart(sim, api):
    records = {
        "a.pdf": ({"size": 5}, "file", 5),
        "b.docx": ([], "file", None),
        "c": ({"size": "7"}, "file", 7),
        "d": ({"mimetype": "text/plain", "size": None}, "file", None),
        "e": ({"size": "4096"}, "folder", None),
        "f.pdf": ({"mimetype": "inode/directory"}, "folder", None),
    }
    page = [{"attachment_path": TOP + name, "data": row[0]} for name, row in records.items()]
    sim.inject(Fault(status=200, body=page), on="list", times=None)
    found = [(item["kind"], item["size"]) for item in await api.items("c", TOP)]
    assert found == [row[1:] for row in records.values()]


async def test_an_odd_record_spoils_no_other(sim, api):
    page = [
        {"attachment_path": f"{TOP}a.pdf", "attachment_id": 7},
        {"attachment_path": None},
        None,
        {"attachment_path": f"{TOP}b.pdf", "data": {"size": "9" * 5000, "mimetype": ["x"]}},
        {"attachment_path": f"{TOP}c.pdf", "attachment_id": {}, "data": "text"},
    ]
    sim.inject(Fault(status=200, body=page), on="list", times=None)
    assert await names(api, TOP) == ["a.pdf", "b.pdf", "c.pdf"]


@pytest.mark.parametrize(
    ("fault", "times"),
    [
        (Fault(status=404, body={"message": "Page not found."}), None),
        (Fault(status=404, body={"message": "Not found."}), 1),
        (Fault(status=404, html=True), None),
        (Fault(status=200, body=[{"field": "sort", "message": "Sort is invalid."}]), None),
        (Fault(status=200, body=[{"path": "/a"}, {"path": "/b"}]), None),
    ],
    ids=["no-route", "passing-404", "web-page", "validation", "other-shape"],
)
async def test_an_error_is_never_an_empty_list(sim, api, fault, times):
    sim.add_file(TOP, "a.pdf", b"x")
    sim.inject(fault, on="list", times=times)
    problem(await api.page("c", TOP), 502, "vendor_error")


async def test_a_404_on_a_later_page_is_not_the_end(sim, api):
    set_switches(sim, max_per_page=2)
    for name in "abc":
        sim.add_file(TOP, f"{name}.pdf", b"x")
    sim.inject(Fault(), on="list")
    sim.inject(Fault(status=404, body={"message": "Not found."}), on="list")
    problem(await api.page("c", TOP), 502, "vendor_error")


@pytest.mark.parametrize("key", ["message", "error", "detail"])
async def test_a_missing_folder_is_empty_however_the_error_is_worded(sim, api, key):
    sim.inject(Fault(status=404, body={key: "No such folder"}), on="list")
    assert await names(api, "/projects/demo/missing/") == []
