"""Adapter behaviour that the gateway relies on, but that no HTTP reply shows."""

from contextlib import AsyncExitStack

import pytest

from adapters.errors import NotFound, NotIndexed, VendorError, VendorForbidden
from adapters.ids import Ref
from adapters.model import Changes, Presumed, Search
from adapters.sessions import PasswordRefused
from gateway.sandbox import Fault
from gateway.settings.file import parse_settings
from gateway.wiring import open_gateway
from tests.adapters.support import set_switches
from tests.support.gateways import settings_for

TOP = "/projects/p/"


@pytest.fixture
async def open_adapter(sim, tmp_path):
    async with AsyncExitStack() as stack:

        async def start(**settings):
            document = settings_for(tmp_path, {"c": sim.connection_settings() | settings})
            opening = open_gateway(parse_settings(document), proxies={})
            return (await stack.enter_async_context(opening)).connections["c"].adapter

        yield start


@pytest.fixture
async def adapter(open_adapter):
    return await open_adapter()


@pytest.mark.parametrize(
    ("status", "kind"), [(200, NotFound), (404, NotIndexed), (500, NotIndexed)]
)
async def test_a_missing_folder_says_whether_only_the_index_was_asked(sim, adapter, status, kind):
    set_switches(sim, folder_view_status=status)
    sim.add_parent(f"{TOP}here/")
    assert (await adapter.get(Ref(TOP, "here/"))).kind == "folder"
    with pytest.raises(NotFound) as raised:
        await adapter.get(Ref(TOP, "absent/"))
    assert raised.type is kind


async def test_rows_mark_where_another_call_follows(sim, adapter):
    set_switches(sim, max_per_page=2, list_folder_itself=False)
    parents = (f"{TOP}a/", f"{TOP}b/")
    for parent in parents:
        for name in "123":
            sim.add_file(parent, name, b"x")
    marks = [row.ends_reply async for row in adapter.scan(Search(parents=parents), (), 10)]
    assert marks == [False, True, True, False, True, False]


async def test_a_known_file_is_renamed_without_another_read(sim, adapter):
    sim.add_file(TOP, "a.pdf", b"x")
    current = await adapter.get(Ref(TOP, "a.pdf"))
    sim.calls.clear()
    renamed = await adapter.update_known(current, Changes(name="b.pdf"))
    assert [call.operation for call in sim.calls] == ["update", "get"]
    assert not isinstance(renamed, Presumed)

    sim.inject(Fault(status=403), on="get")
    unread = await adapter.update_known(renamed, Changes(name="c.pdf"))
    assert (type(unread), unread.name, unread.size) == (Presumed, "c.pdf", 1)


async def test_a_wrong_password_is_told_from_other_refusals(open_adapter):
    with pytest.raises(PasswordRefused):
        await (await open_adapter(password="wrong")).probe()


@pytest.mark.parametrize(
    ("operation", "spared"), [("list", 1), ("list", 2), ("get", 0), ("download", 0)]
)
async def test_the_probe_fails_with_any_read_that_the_service_needs(
    sim, adapter, operation, spared
):
    sim.add_file(TOP, "a.pdf", b"x")
    assert "opened a file" in await adapter.probe()
    sim.inject(Fault(), on=operation, times=spared)
    sim.inject(Fault(status=403), on=operation, times=None)
    with pytest.raises(VendorForbidden):
        await adapter.probe()


async def test_the_probe_does_not_take_a_wrong_url_for_an_empty_root(sim, open_adapter):
    sim.inject(Fault(status=404, body={"message": "Page not found."}), on="list", times=None)
    with pytest.raises(VendorError, match="base_url"):
        await (await open_adapter(root=TOP)).probe()
