"""In a rolling update, a released replica and a new one share a Redis."""

import asyncio
import itertools

from tests.support.client import ok
from tests.support.steps import NO_CACHE, copies_of, held_back, is_hit, listing, names, upload
from tests.support.waiting import eventually


async def test_neither_reads_stale_doubles_an_upload_or_loses_a_token(
    start_processes, start_gateway, released_source, redis_server, bullhorn, hh
):
    [process] = await start_processes(source=released_source, redis_url=redis_server.url)
    old, new = process.client, await start_gateway(redis_url=redis_server.url)

    for number, (one, other) in enumerate(itertools.permutations((old, new))):
        name = f"{number}.pdf"
        await eventually(lambda other=other: is_hit(other))
        first = ok(await upload(one, name, key=name), 201)
        assert name in names(await listing(other))
        assert ok(await upload(other, name, key=name), 201)["id"] == first["id"]

        racing = f"racing {name}"
        async with held_back(bullhorn, "upload", upload(one, racing, key=racing)) as slow:
            assert (await upload(other, racing, key=racing)).status_code == 409
        ok(await slow, 201)
        assert (copies_of(bullhorn, name), copies_of(bullhorn, racing)) == (1, 1)

        hh.expire_tokens()
        ok(await listing(one, "hh", NO_CACHE))
        ok(await listing(other, "hh", NO_CACHE))
    hh.expire_tokens()
    for reply in await asyncio.gather(*(listing(api, "hh", NO_CACHE) for api in (old, new) * 3)):
        ok(reply)
    assert (hh.count("token"), bullhorn.sign_ins) == (3, 1)

    # The released replica dies between a write and its invalidation.
    await eventually(lambda: is_hit(new))
    async with held_back(bullhorn, "upload", upload(old, "last.pdf")) as cut:
        await process.kill()
    await asyncio.gather(cut, return_exceptions=True)

    async def shown():
        return "last.pdf" in names(await listing(new))

    await eventually(shown)
