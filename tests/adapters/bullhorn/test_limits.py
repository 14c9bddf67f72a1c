"""A parent's label, lengths and categories."""

from gateway.sandbox import Fault
from tests.adapters.support import limits, set_switches
from tests.support.client import ok, problem

CATEGORIES = ["CV", "Right to work"]


async def test_each_type_has_a_label_and_the_limits_of_meta(sim, api):
    set_switches(sim, file_types=tuple(CATEGORIES))
    for entity_type, expected in {
        "Candidate": "Zoë Marsh",
        "ClientContact": "Omar Reed",
        "ClientCorporation": "Harbour Logistics",
        "JobOrder": "Site Safety Engineer",
        "Opportunity": "Warehouse expansion",
        "Placement": "Zoë Marsh, Site Safety Engineer",
    }.items():
        found = ok(await limits(api, f"{entity_type}/123"))
        assert (found["label"], found["categories"]) == (expected, CATEGORIES)
        assert (found["max_name_length"], found["max_description_length"]) == (100, 2**31 - 1)
    assert sim.count("settings") == 0


async def test_categories_come_from_the_settings_where_meta_has_none(sim, api):
    set_switches(sim, file_types=tuple(CATEGORIES), meta_has_options=False)
    assert ok(await limits(api, "Candidate/123"))["categories"] == CATEGORIES
    as_text = {"clientCorporationFileTypeList": "CV, Right to work"}
    sim.inject(Fault(status=200, body=as_text), on="settings")
    assert ok(await limits(api, "ClientCorporation/123"))["categories"] == CATEGORIES
    set_switches(sim, settings_have_file_types=False)
    assert ok(await limits(api, "Candidate/123"))["categories"] is None


async def test_what_bullhorn_withholds_is_null(sim, api):
    set_switches(sim, missing_routes=("entity", "meta", "settings"))
    found = ok(await limits(api, "Candidate/123"))
    assert (found["label"], found["categories"], found["max_name_length"]) == (None, None, 100)


async def test_a_missing_parent_has_no_limits(api):
    problem(await limits(api, "Candidate/404"), 404, "not_found")
