"""Bodies so long that they share one read buffer, and bypass aiohttp's parser."""

import asyncio

from gateway.sandbox import Fault
from tests.faults.accounts import BULLHORN, MIB, SHORT_TIMEOUT, gives, image, on, same

SIZE = 33 * MIB + 1
CUT = 12 * MIB + 1


@on((BULLHORN,))
async def test_concurrent_transfers_never_get_each_others_bytes(account):
    contents = [image(SIZE), image(14 * MIB, seed=1)]
    for number, data in enumerate(contents):
        account.sim.add_file(account.mode.parent, f"{number}.png", data)
    files = await account.api.items(account.name, account.mode.parent)
    files.sort(key=lambda file: file["name"])
    sent = image(14 * MIB, seed=2)
    *replies, stored = await asyncio.gather(*map(account.download, files), account.upload(sent))
    for reply, data in zip(replies, contents, strict=True):
        gives(reply, data)
    assert stored.status_code == 201
    await account.holds(*contents, sent)


@on((BULLHORN,), timeout=SHORT_TIMEOUT)
async def test_a_long_download_goes_on_to_the_right_bytes_after_a_cut_or_a_stall(account):
    file = await account.existing(image(SIZE))
    for fault in (Fault(cut_after=CUT), Fault(cut_after=CUT, cut_cleanly=True)):
        account.fail_downloads(fault)
    account.fail_downloads(Fault(stall_after=CUT))
    gives(await account.download(file), image(SIZE))
    assert account.sim.count("download") == 4
    await account.released()


@on((BULLHORN,))
async def test_a_long_download_that_is_always_cut_never_looks_whole(account):
    file = await account.existing(image(SIZE))
    account.fail_downloads(Fault(cut_after=CUT, cut_cleanly=True), times=None)
    assert same(await account.broken_download(file), image(SIZE)[:CUT])


@on((BULLHORN,))
async def test_the_call_after_a_long_download_gets_its_own_reply(account):
    file = await account.existing(image(SIZE))
    gives(await account.download(file), image(SIZE))
    assert (await account.list()).json()["items"][0]["id"] == file["id"]
    assert await account.api.metric("vendor_retries_total") == 0
