"""The quota of `upload_dir`, and what is left there."""

import asyncio
import os
import stat
import time

from gateway.cli.check.upload_dir import check_upload_dir
from gateway.settings.file import parse_settings
from gateway.wiring import open_gateway
from tests.support.client import ok, problem
from tests.support.gateways import settings_for
from tests.support.waiting import eventually
from tests.uploads.support import (
    CLIENTS,
    DATA,
    HALF,
    OTHER_KEY,
    TUS,
    begin,
    create,
    files_in,
    finished,
    make_url,
    offset_of,
    patch,
)

AS_OTHER = {"Authorization": f"Bearer {OTHER_KEY}"}


async def test_each_client_has_its_share_on_all_replicas_together(start):
    clients = CLIENTS | {"reader": {"key": "the-reader-key", "actions": ["read"]}}
    pair = [await start(max_upload_dir_size=4 * len(DATA), clients=clients) for _ in "12"]
    problem(await create(pair[0], 2 * len(DATA) + 1), 413, "too_large")
    replies = await asyncio.gather(*(create(api) for api in pair * 3))
    assert sorted(reply.status_code for reply in replies) == [201] * 2 + [503] * 4
    for api in pair:
        await begin(api, headers=AS_OTHER)
    assert await pair[1].metric("upload_dir_bytes") == 4 * len(DATA)
    one, two = (reply.headers["location"] for reply in replies if reply.is_success)
    finished(await patch(pair[0], one, 0, DATA))
    ok(await pair[0].delete(two, headers=TUS), 204)
    for api in pair:
        await begin(api)


async def test_a_urls_idlest_uploads_make_way_for_its_new_one(start):
    api = await start(max_upload_dir_size=6 * len(DATA))
    keyed, url = await begin(api), await make_url(api)
    paths = [await begin(api, at=url) for _ in range(5)]
    statuses = [(await api.head(path, headers=TUS)).status_code for path in paths]
    assert (sorted(statuses), statuses[-1]) == ([200, 200, 404, 404, 404], 200)
    assert await offset_of(api, keyed) == 0


async def test_a_url_has_few_uploads_at_once(api, upload_dir):
    url = await make_url(api)
    for _ in range(10):
        await begin(api, 1, at=url)
    assert len(list((upload_dir / "v1/records").iterdir())) == 8


async def test_expired_uploads_and_old_results_are_swept(api, start, upload_dir):
    done = await begin(api, body=DATA)
    os.utime(upload_dir / "v1/records" / done.rpartition("/")[2], (0, 0))
    kept = await begin(api, body=DATA[:HALF])
    short_lived = await begin(api, at=await make_url(api, expires_in=2), body=DATA[:HALF])
    [expires_at] = [
        int(path.suffix[1:]) for path in upload_dir.glob(f"v1/bytes/{short_lived[-32:]}.*")
    ]
    await eventually(lambda: time.time() > expires_at)
    await start()
    await eventually(lambda: {path.name[:32] for path in files_in(upload_dir)} == {kept[-32:]})
    assert await offset_of(api, kept) == HALF


async def test_the_files_are_private_to_the_user(api, upload_dir):
    await begin(api, body=DATA[:HALF])
    modes = {stat.S_IMODE(path.stat().st_mode) for path in (upload_dir, *upload_dir.rglob("*"))}
    assert modes == {0o700, 0o600}


async def test_a_directory_that_cannot_be_used_is_named(api, start, upload_dir):
    path = await begin(api)
    upload_dir.rename(upload_dir.with_name("away"))
    upload_dir.write_text("a file in its place")
    assert "`upload_dir`" in problem(await create(api), 503, "unavailable")["detail"]
    ok(await api.head(path, headers=TUS), 423)


async def test_check_tries_the_directory(tmp_path, bullhorn):
    async def verdicts(**settings):
        document = settings_for(tmp_path, {"bullhorn": bullhorn}, **settings)
        async with open_gateway(parse_settings(document), {}, background=False) as gateway:
            return [finding.verdict for finding in await check_upload_dir(gateway)]

    (tmp_path / "file").touch()
    good = str(tmp_path / "new")
    assert await verdicts() == []
    assert await verdicts(upload_dir=good, max_upload_dir_size="1MiB") == ["ok"]
    assert await verdicts(upload_dir=good, max_upload_dir_size="999999TiB") == ["warn"]
    assert await verdicts(upload_dir=str(tmp_path / "file")) == ["FAIL"]
