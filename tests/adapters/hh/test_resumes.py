"""Attaching images to a resume, whose portfolio array hh.ru replaces whole."""

import asyncio

import pytest

from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.adapters.support import case_id, forged, link, set_switches, unlink
from tests.support.client import ok, problem


def add_images(sim, kind, count, **fields):
    files = [sim.add_file(kind, "a.png", sample_png(4, 4, n), **fields) for n in range(count)]
    return files, [forged(kind, file.vendor_id) for file in files]


@pytest.mark.parametrize(
    "switches", [{}, {"resume_needs_urls": True, "accept_empty_portfolio": True}], ids=case_id
)
async def test_portfolio_links_keep_the_rest_of_the_resume(sim, api, switches):
    set_switches(sim, **switches)
    files, items = add_images(sim, "portfolio", 3)
    [photo] = sim.files("photo")
    resume = sim.add_resume(photo=photo, portfolio=files[:1])
    for item in (items[2], items[1], items[1]):
        ok(await link(api, item, resume.id), 204)
    assert resume.portfolio == [files[0], files[2], files[1]]

    listed = await api.items("c", linked_to=resume.id, limit=3)
    assert [each["vendor_id"] for each in listed] == [
        file.vendor_id for file in (photo, *resume.portfolio)
    ]
    assert await api.content(listed[-1]) == files[1].read()

    for item, left in zip([*items, items[0]], (2, 1, 0, 0), strict=True):
        ok(await unlink(api, item, resume.id), 204)
        assert len(resume.portfolio) == left
    assert resume.photo is photo


async def test_a_400_from_the_rate_limiter_is_retried_when_reading_a_resume(sim, api):
    files, [item] = add_images(sim, "portfolio", 1)
    resume = sim.add_resume()
    sim.inject(Fault(status=400, body={"errors": [{"type": "bad_request"}]}), on="resume")
    ok(await link(api, item, resume.id), 204)
    assert resume.portfolio == files


async def test_a_resume_has_one_photo(sim, api):
    files, items = add_images(sim, "photo", 2)
    resume = sim.add_resume(portfolio=sim.files("portfolio"))
    for item in items:
        ok(await link(api, item, resume.id), 204)
    ok(await unlink(api, items[0], resume.id), 204)
    assert resume.photo is files[1]
    ok(await unlink(api, items[1], resume.id), 204)
    assert (resume.photo, resume.portfolio) == (None, sim.files("portfolio"))


async def test_concurrent_links_do_not_lose_each_other(sim, api):
    files, items = add_images(sim, "portfolio", 8)
    resume = sim.add_resume(portfolio=files[:3])
    replies = await asyncio.gather(
        *(unlink(api, item, resume.id) for item in items[:3]),
        *(link(api, item, resume.id) for item in items[3:]),
    )
    assert {reply.status_code for reply in replies} == {204}
    assert set(resume.portfolio) == set(files[3:])


@pytest.mark.parametrize("detaches", [True, False])
async def test_a_deleted_image_does_not_block_later_links(sim, api, detaches):
    set_switches(sim, delete_detaches=detaches)
    files, items = add_images(sim, "portfolio", 3)
    resume = sim.add_resume(portfolio=files[:2])
    sim.remove_file(files[0])
    ok(await link(api, items[2], resume.id), 204)
    assert resume.portfolio == files[1:]


async def test_only_a_ready_image_is_linked(sim, api):
    resume = sim.add_resume()
    for state in ("processing", "failed"):
        _, [item] = add_images(sim, "photo", 1, state=state)
        body = problem(await link(api, item, resume.id), 409, "not_ready")
        assert body["retryable"] == (state == "processing")
    assert sim.count("resume_update") == 0


async def test_a_target_must_be_the_applicants_own_resume(sim, api):
    _, [item] = add_images(sim, "photo", 1)
    for target in ("mine", "a.b"):
        problem(await link(api, item, target), 400, "invalid_request")
    assert sim.count() == 0
    foreign = sim.add_resume(token=sim.add_applicant())
    problem(await link(api, item, foreign.id), 404, "not_found")
    problem(await api.page("c", linked_to=foreign.id), 404, "not_found")
