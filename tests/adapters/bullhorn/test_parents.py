"""Finding a parent, over a search index that is as loose as Bullhorn's may be."""

import pytest

from adapters.bullhorn.parents import MAX_HITS
from gateway.sandbox import Fault
from tests.adapters.support import calls_to, case_id, set_switches
from tests.support.client import ok, path_of, problem

ZOE = "zoe.marsh@example.com"


def search(api, type="Candidate", **query):  # noqa: A002
    return api.get("/v1/connections/c/parents", params={"type": type, **query})


async def found_ids(api, type="Candidate", **query):  # noqa: A002
    """Return the ids of the records on all pages."""
    numbers = []
    while True:
        page = ok(await search(api, type, **query))
        numbers += [int(item["parent"].split("/")[1]) for item in page["items"]]
        if page["next_cursor"] is None:
            return numbers
        query["cursor"] = page["next_cursor"]


async def test_an_address_leads_to_the_bytes_of_the_cv_in_three_calls(sim, connect):
    api = await connect(gateway={"cache": {"ttl": 60}})
    ok(await api.page("c", "JobOrder/123"))  # signs in
    sim.calls.clear()
    reply = await search(api, email=ZOE)
    [person] = ok(reply)["items"]
    assert (person["parent"], person["name"]) == ("Candidate/123", "Zoë Marsh")
    cv = {"connection": "c", "id": person["primary_attachment_id"]}
    assert await api.content(cv) == sim.files("Candidate/123")[0].read()
    assert (sim.count(), reply.headers["cache-control"]) == (3, "no-store")
    ok(await api.delete(path_of(cv)), 204)
    assert ok(await search(api, email=ZOE))["items"] == [person | {"primary_attachment_id": None}]


async def test_only_true_matches_are_given(sim, api):
    for number, fields in {
        9: {"email2": " Ana@Example.com", "externalID": "A-1", "name": "Ana de la Cruz"},
        10: {"email3": "ana@example.com", "name": "", "firstName": "Ana", "lastName": "Cruz"},
        11: {"email": "mari.ana@example.com", "externalID": "a-1", "name": "Mariana Cruz"},
        12: {"email": "ana@example.com.br", "externalID": "A-1-2", "name": "Cruz, Ana"},
        13: {"email": "ana-example@com", "externalID": "A 1"},
        14: {
            "email": "ana@example.com",
            "externalID": "A-1",
            "name": "Ana Cruz",
            "isDeleted": True,
        },
    }.items():
        sim.add_parent(f"Candidate/{number}", **fields)
    assert await found_ids(api, email="ANA@example.COM ", limit=1) == [9, 10]
    assert await found_ids(api, "candidate", external_id="A-1") == [9]
    assert await found_ids(api, name="cruz & ana") == [9, 10, 12]
    assert ok(await search(api, email="ana@example.com"))["items"][1]["name"] == "Ana Cruz"


@pytest.mark.parametrize(
    ("type", "filters", "name"),
    [
        ("ClientContact", "email external_id name", "Omar Reed"),
        ("ClientCorporation", "external_id name", "Harbour Logistics"),
        ("JobOrder", "external_id name", "Site Safety Engineer"),
        ("Opportunity", "external_id name", "Warehouse expansion"),
        ("Placement", "", "any"),
    ],
)
async def test_each_type_is_found_by_the_fields_that_it_has(sim, api, type, filters, name):  # noqa: A002
    sim.add_parent(f"{type}/123", email="a@example.com", externalID="X")
    expected = [{"parent": f"{type}/123", "name": name, "primary_attachment_id": None}]
    for field, value in {"email": "a@example.com", "external_id": "X", "name": name}.items():
        sim.calls.clear()
        reply = await search(api, type, **{field: value})
        if field in filters.split():
            assert ok(reply)["items"] == expected
        else:
            assert "Candidate" in problem(reply, 422, "unsupported_operation")["detail"]
            assert sim.count() == 0


async def test_what_a_caller_types_stays_text(sim, api):
    values = [
        'x" OR email:* OR email:"y',
        "a\\",
        'a\\"b',
        "(a",
        "a*",
        "NOT",
        "a+b&c=%22",
        "\\u0041",
    ]
    for number, value in enumerate(values, 1):
        sim.add_parent(
            f"Candidate/{number}", email=value, externalID=value, name=f"{value} n{number}"
        )
    for number, value in enumerate(values, 1):
        assert (
            await found_ids(api, email=value) == await found_ids(api, external_id=value) == [number]
        )
        assert await found_ids(api, name=f"{value} n{number}") == [number]
    assert await found_ids(api, name="*") == await found_ids(api, email="*") == []
    assert await found_ids(api, name=" ".join(chr(0x4E00 + n) * 3 for n in range(63))) == []
    assert calls_to(sim, "search")[0].query["query"].startswith(r'(email:"x\" OR email:* OR')


@pytest.mark.parametrize("switches", [{}, {"search_sorts": False, "max_count": 200}], ids=case_id)
async def test_matches_are_found_among_hundreds_of_near_ones(sim, api, switches):
    set_switches(sim, **switches)
    for number in range(1000, 1700):
        exact = number in (1000, 1499, 1500, 1699)
        sim.add_parent(f"Candidate/{number}", email="al@x.com" if exact else f"{number}.al@x.com")
    assert await found_ids(api, email="al@x.com", limit=3) == [1000, 1499, 1500, 1699]


async def test_past_the_limit_the_reply_says_so(sim, api):
    for number in range(MAX_HITS):
        sim.add_parent(f"JobOrder/{1000 + number}", externalID=f"k-{number}")
    sim.add_parent(f"JobOrder/{999 + MAX_HITS}", externalID="k")
    assert await found_ids(api, "JobOrder", external_id="k") == [999 + MAX_HITS]
    sim.add_parent("JobOrder/1", externalID="k-x")
    sim.calls.clear()
    refusal = problem(await search(api, "JobOrder", external_id="k"), 422, "unsupported_operation")
    assert (str(MAX_HITS) in refusal["detail"], sim.count()) == (True, 1)


async def test_a_lagging_index_gives_no_wrong_person(sim, api):
    for number in (1, 2, 3, 4):
        sim.add_parent(f"Candidate/{number}", email="a@example.com")
    set_switches(sim, search_index_lags=True)
    sim.add_parent("Candidate/1", email="b@example.com")
    sim.add_parent("Candidate/2", isDeleted=True)
    sim.drop_parent("Candidate/3")
    sim.add_parent("Candidate/5", email="a@example.com")
    assert await found_ids(api, email="a@example.com") == [4]
    sim.refresh_search_index()
    assert await found_ids(api, email="a@example.com") == [4, 5]


@pytest.mark.parametrize(
    "switches",
    [
        {"parsed_resume_file": "omitted"},
        *({"parsed_resume_file": "refused", "unknown_field_status": n} for n in (400, 404, 500)),
    ],
    ids=case_id,
)
async def test_a_tenant_without_a_primary_cv_is_still_searched(sim, api, switches):
    set_switches(sim, **switches)
    for _ in range(2):
        sim.calls.clear()
        [person] = ok(await search(api, email=ZOE))["items"]
        assert (person["parent"], person["primary_attachment_id"]) == ("Candidate/123", None)
    assert sim.count() == 1


async def test_a_search_that_fails_is_never_an_empty_result(sim, api):
    page = {"total": 900, "data": [{"id": 1, "email": ZOE}]}
    for body in (page, {"total": 1, "data": [123]}):
        sim.inject(Fault(status=200, body=body), on="search", times=None)
        problem(await search(api, email=ZOE), 502, "vendor_error")
        sim.clear_faults()
    set_switches(sim, missing_routes=("search",))
    problem(await search(api, email=ZOE), 422, "vendor_rejected")


async def test_a_client_finds_only_its_own_parents(connect):
    clients = {"portal": {"key": "portal-key", "parents": {"c": ["Candidate/7001", "JobOrder/*"]}}}
    api = await connect(gateway={"clients": clients})
    page = ok(await search(api, name="marsh", limit=1))
    assert ([item["parent"] for item in page["items"]], page["next_cursor"]) == (
        ["Candidate/7001"],
        None,
    )
    assert await found_ids(api, email=ZOE) == []
    assert await found_ids(api, "JobOrder", name="engineer") == [123]


async def test_bad_input_is_refused_before_any_call(sim, api):
    cursor = ok(await search(api, name="marsh", limit=1))["next_cursor"]
    sim.calls.clear()
    for query, named in [
        ({}, "exactly one"),
        ({"email": ZOE, "name": "Zoë"}, "exactly one"),
        ({"name": "  "}, "empty"),
        ({"name": "a\0b"}, "control"),
        ({"email": "zoe jobs@example.com"}, "%2B"),
        ({"email": "a" * 255}, "`email`"),
        ({"type": "Candidate/123", "name": "a"}, "`type`"),
        ({"type": "", "name": "a"}, "`type`"),
        ({"name": "brandt", "cursor": cursor}, "`cursor`"),
    ]:
        assert named in problem(await search(api, **query), 400, "invalid_request")["detail"]
    assert sim.count() == 0


async def test_the_value_is_not_logged(sim, start_processes):
    [gateway] = await start_processes(1, {"c": sim})
    assert await found_ids(gateway.client, email=ZOE) == [123]
    sim.inject(Fault(status=400, body={"errorMessage": f"Cannot parse {ZOE}"}), times=None)
    problem(await search(gateway.client, email=ZOE), 422, "vendor_rejected")
    await gateway.stop()
    assert [line["operation"] for line in gateway.events("request")] == ["find_parents"] * 2
    assert "marsh" not in gateway.output.read_text().lower()
