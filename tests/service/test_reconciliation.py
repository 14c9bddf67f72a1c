"""An upload URL finds the file whose reply was lost, and so does not store it again."""

from gateway.sandbox import Fault
from tests.support.client import ok, problem
from tests.support.steps import PARENTS
from tests.uploads.support import DATA, NAME, make_url, send

SIGNING = {"signing_key": "s" * 32}


async def lose_the_reply(api, url, simulator):
    simulator.inject(Fault(status=500, when="after_applying"), on="upload")
    problem(await send(api, url), 502, "outcome_unknown")


def copies(simulator):
    return [file.name for file in simulator.files() if file.read() == DATA]


async def test_under_a_numbered_name_after_the_first_has_gone(start_one, fourhse):
    api = await start_one("4hse", **SIGNING)
    url = await make_url(api, "4hse", on_conflict="rename")
    first = fourhse.add_file(PARENTS["4hse"], NAME, b"%PDF of someone else")
    fourhse.inject(Fault(), on="upload")  # the try with the name that is taken
    await lose_the_reply(api, url, fourhse)
    fourhse.remove_file(first)
    assert ok(await send(api, url), 201)["name"] == "new (2).pdf"
    assert copies(fourhse) == ["new (2).pdf"]


async def test_with_another_size_on_disk_and_a_trimmed_description(start_one, bullhorn):
    api = await start_one("bullhorn", **SIGNING)
    bullhorn.switches.file_size_offset = 16
    url = await make_url(api, description="From the portal\n")
    await lose_the_reply(api, url, bullhorn)
    bullhorn.files(PARENTS["bullhorn"])[-1].fields["description"] = "From the portal"
    ok(await send(api, url), 201)
    assert copies(bullhorn) == [NAME]
