"""A hundred reloads, each of which rebuilds every connection, client and webhook."""

import asyncio
import gc
import itertools

import aiohttp

from gateway.runtime.connection import Connection
from gateway.runtime.gateway import Gateway
from tests.admin.support import CLIENTS
from tests.events.support import Hook, watching
from tests.support.client import ok, path_of
from tests.support.steps import NO_CACHE, PARENTS, held_back, listing, upload
from tests.support.waiting import eventually

RELOADS = 100


def live_objects():
    gc.collect()
    kinds = (Gateway, Connection, aiohttp.ClientSession, asyncio.Task)
    found = [each for each in gc.get_objects() if type(each) in kinds]
    return {kind.__name__: sum(type(each) is kind for each in found) for kind in kinds}


async def test_nothing_fails_repeats_or_leaks(start_reloading, vendors, hh, bullhorn, redis_server):
    uploaded, over = [], asyncio.Event()

    async def keep_listing(vendor):
        while not over.is_set():
            ok(await listing(api, vendor, NO_CACHE))
            await asyncio.sleep(0.1)

    async def keep_uploading():
        for number in itertools.takewhile(lambda _: not over.is_set(), itertools.count()):
            file = await api.add("4hse", "/load/", f"{number}.pdf", b"%PDF")
            uploaded.append(file["id"])
            await asyncio.sleep(0.1)

    async def reload(number):
        for own in (*gateway.document["connections"].values(), *webhooks.values()):
            own["timeout"] = 60 + number
        gateway.document["webhooks"] = webhooks
        gateway.document["clients"]["app"]["key"] = f"key-{number}"
        await gateway.reload()

    async with Hook() as hook:
        webhooks = {"indexer": hook.settings(connections=["4hse"])}
        store = {"redis_url": redis_server.url}
        gateway = await start_reloading(*vendors, clients=CLIENTS, events={}, **store)
        api = gateway.api
        vendors["4hse"].add_parent("/load/")
        gateway.connection().update(watching(PARENTS["bullhorn"], interval=0.2))
        await reload(0)
        file = ok(await upload(api), 201)
        before = live_objects()
        download = api.get(path_of(file, "/content"))
        async with held_back(bullhorn, "download", download) as slow, asyncio.TaskGroup() as load:
            for work in (keep_uploading(), *map(keep_listing, vendors)):
                load.create_task(work)
            for number in range(1, RELOADS + 1):
                await reload(number)
                if number % 20 == 10:
                    hh.expire_tokens()
            over.set()
        assert (await slow).content == b"%PDF new"
        await hook.take(len(uploaded))

        def released():
            # A leak would leave one or more of some kind for each reload.
            return all(count < before[kind] + 10 for kind, count in live_objects().items())

        await eventually(released, what=f"no more than {before}")
        assert [each["data"]["attachment_id"] for each in hook.accepted] == uploaded
    assert hh.count("token") == hh.sign_ins == RELOADS // 20
    assert bullhorn.sign_ins == 1
    assert await api.metric("task_crashes_total") == 0
