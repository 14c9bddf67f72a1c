import time
from datetime import datetime

import httpx

from tests.conformance.stage import FORBIDDEN, INVALID, NOT_FOUND, as_client, image, shared_loop
from tests.support.client import ok, problem
from tests.support.waiting import eventually

pytestmark = shared_loop


async def shared_url(scratch, file, headers=None, **terms):
    return httpx.URL(ok(await scratch.share(file, headers, **terms))["url"])


def visit(scratch, path, method="GET", **options):
    """Ask the gateway for a path, with no key."""
    request = scratch.api.build_request(method, path, **options)
    del request.headers["authorization"]
    return scratch.api.send(request)


async def test_a_shared_file_downloads_without_a_key(scratch):
    data, earliest = image(), time.time()
    file = await scratch.add("Résumé.png", data)
    share = ok(await scratch.share(file, expires_in=600.0))
    lifetime_from = datetime.fromisoformat(share["expires_at"]).timestamp() - 600
    assert earliest <= lifetime_from <= time.time() + 1
    assert share["url"].startswith(str(scratch.api.base_url))
    path = httpx.URL(share["url"]).path
    reply, with_key = await visit(scratch, path), await scratch.download(file)
    assert (reply.status_code, reply.content) == (200, data)
    assert reply.headers["content-disposition"] == with_key.headers["content-disposition"]
    part = await visit(scratch, path, headers={"Range": "bytes=3-9"})
    assert (part.status_code, part.content) == (206, data[3:10])
    assert (await visit(scratch, path, "HEAD")).headers["content-length"] == str(len(data))


async def test_a_url_expires(scratch):
    share = ok(await scratch.share(await scratch.add(), expires_in=1))
    expires_at = datetime.fromisoformat(share["expires_at"]).timestamp()
    await eventually(lambda: time.time() > expires_at)
    refusal = await scratch.refuses(visit(scratch, httpx.URL(share["url"]).path), FORBIDDEN)
    assert "expired" in refusal["detail"]


async def test_an_altered_url_is_refused(scratch):
    path = (await shared_url(scratch, await scratch.add())).path
    start = path.rindex("/") + 1
    altered = [path[:-1], path + "A", path[: start + 3], path[: start + 7], path[:start] + "é"]
    for index in (start, start + 3, start + 40, len(path) - 1):
        altered.append(path[:index] + ("B" if path[index] == "A" else "A") + path[index + 1 :])
    for each in altered:
        await scratch.refuses(visit(scratch, each), FORBIDDEN)


async def test_a_url_reaches_one_attachment_and_only_reads_it(scratch):
    data = image()
    file, other = await scratch.add("mine.png", data), await scratch.add("other.png")
    path = (await shared_url(scratch, file)).path
    assert file["id"] not in path
    assert (await visit(scratch, path)).content == data
    assert (await visit(scratch, path, params={"id": other["id"]})).content == data
    for method in ("PUT", "DELETE"):
        await scratch.refuses(visit(scratch, path, method), (405, "method_not_allowed"))
    as_key = {"Authorization": f"Bearer {path.rpartition('/')[2]}"}
    await scratch.refuses(scratch.get(other, as_key), (401, "unauthenticated"))


async def test_a_url_does_not_pass_to_a_later_file_of_the_same_name(scratch):
    file = await scratch.add("cv.png", image(8))
    path = (await shared_url(scratch, file)).path
    ok(await scratch.delete(file), 204)
    problem(await visit(scratch, path), *NOT_FOUND)
    await scratch.add("cv.png", image(9))
    problem(await visit(scratch, path), *NOT_FOUND)


async def test_a_url_has_the_public_origin_and_works_on_any_replica(scratch):
    data = image()
    file = await scratch.add("scan.png", data)
    of_a_reader = await shared_url(scratch, file, as_client("reader"))
    async with scratch.on_replica(public_url="https://files.example.test/gateway/") as replica:
        url = await shared_url(replica, file)
        # The replica does not know this client, so the client's URLs have ended there.
        await scratch.refuses(visit(replica, of_a_reader.path), FORBIDDEN)
    assert str(url).startswith("https://files.example.test/gateway/v1/shared/")
    assert (await visit(scratch, url.path.removeprefix("/gateway"))).content == data


async def test_a_url_is_worthless_without_its_signing_key(scratch):
    file = await scratch.add()
    path = (await shared_url(scratch, file)).path
    async with scratch.on_replica(signing_key="another-signing-key-of-enough-length") as replica:
        await scratch.refuses(visit(replica, path), FORBIDDEN)
    async with scratch.on_replica(signing_key=None) as replica:
        await scratch.refuses(visit(replica, path), FORBIDDEN)
        await scratch.refuses(replica.share(file))


async def test_sharing_needs_read_and_a_lifetime_of_at_most_a_week(scratch):
    file = await scratch.add()
    await scratch.refuses(scratch.share(file, as_client("writer")), FORBIDDEN)
    for lifetime in (0, -1, 7 * 86400 + 1, "soon"):
        await scratch.refuses(scratch.share(file, expires_in=lifetime), INVALID)
