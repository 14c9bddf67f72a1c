import time
from datetime import datetime

import httpx

from tests.conformance.stage import FORBIDDEN, INVALID, NOT_FOUND, as_client, image, shared_loop
from tests.support.client import ok, problem
from tests.support.waiting import eventually

pytestmark = shared_loop


async def shared_url(place, file, headers=None, **terms):
    return httpx.URL(ok(await place.share(file, headers, **terms))["url"])


def visit(place, path, method="GET", **options):
    """Ask the place's gateway for a path, with no key."""
    request = place.api.build_request(method, path, **options)
    del request.headers["authorization"]
    return place.api.send(request)


async def test_a_shared_file_downloads_without_a_key(place):
    data, earliest = image(), time.time()
    file = await place.add("Résumé.png", data)
    share = ok(await place.share(file, expires_in=600.0))
    lifetime_from = datetime.fromisoformat(share["expires_at"]).timestamp() - 600
    assert earliest <= lifetime_from <= time.time() + 1
    assert share["url"].startswith(str(place.api.base_url))
    path = httpx.URL(share["url"]).path
    reply, with_key = await visit(place, path), await place.download(file)
    assert (reply.status_code, reply.content) == (200, data)
    assert reply.headers["content-disposition"] == with_key.headers["content-disposition"]
    part = await visit(place, path, headers={"Range": "bytes=3-9"})
    assert (part.status_code, part.content) == (206, data[3:10])
    assert (await visit(place, path, "HEAD")).headers["content-length"] == str(len(data))


async def test_a_url_expires(place):
    share = ok(await place.share(await place.add(), expires_in=1))
    expires_at = datetime.fromisoformat(share["expires_at"]).timestamp()
    await eventually(lambda: time.time() > expires_at)
    refusal = await place.refuses(visit(place, httpx.URL(share["url"]).path), FORBIDDEN)
    assert "expired" in refusal["detail"]


async def test_an_altered_url_is_refused(place):
    path = (await shared_url(place, await place.add())).path
    start = path.rindex("/") + 1
    altered = [path[:-1], path + "A", path[: start + 3], path[: start + 7], path[:start] + "é"]
    for index in (start, start + 3, start + 40, len(path) - 1):
        altered.append(path[:index] + ("B" if path[index] == "A" else "A") + path[index + 1 :])
    for each in altered:
        await place.refuses(visit(place, each), FORBIDDEN)


async def test_a_url_reaches_one_attachment_and_only_reads_it(place):
    data = image()
    file, other = await place.add("mine.png", data), await place.add("other.png")
    path = (await shared_url(place, file)).path
    assert file["id"] not in path
    assert (await visit(place, path)).content == data
    assert (await visit(place, path, params={"id": other["id"]})).content == data
    for method in ("PUT", "DELETE"):
        await place.refuses(visit(place, path, method), (405, "method_not_allowed"))
    as_key = {"Authorization": f"Bearer {path.rpartition('/')[2]}"}
    await place.refuses(place.get(other, as_key), (401, "unauthenticated"))


async def test_a_url_does_not_pass_to_a_later_file_of_the_same_name(place):
    file = await place.add("cv.png", image(8))
    path = (await shared_url(place, file)).path
    ok(await place.delete(file), 204)
    problem(await visit(place, path), *NOT_FOUND)
    await place.add("cv.png", image(9))
    problem(await visit(place, path), *NOT_FOUND)


async def test_a_url_has_the_public_origin_and_works_on_any_replica(place):
    data = image()
    file = await place.add("scan.png", data)
    of_a_reader = await shared_url(place, file, as_client("reader"))
    async with place.on_replica(public_url="https://files.example.test/gateway/") as replica:
        url = await shared_url(replica, file)
        # The replica does not know this client, so the client's URLs have ended there.
        await place.refuses(visit(replica, of_a_reader.path), FORBIDDEN)
    assert str(url).startswith("https://files.example.test/gateway/v1/shared/")
    assert (await visit(place, url.path.removeprefix("/gateway"))).content == data


async def test_a_url_is_worthless_without_its_signing_key(place):
    file = await place.add()
    path = (await shared_url(place, file)).path
    async with place.on_replica(signing_key="another-signing-key-of-enough-length") as replica:
        await place.refuses(visit(replica, path), FORBIDDEN)
    async with place.on_replica(signing_key=None) as replica:
        await place.refuses(visit(replica, path), FORBIDDEN)
        await place.refuses(replica.share(file))


async def test_sharing_needs_read_and_a_lifetime_of_at_most_a_week(place):
    file = await place.add()
    await place.refuses(place.share(file, as_client("writer")), FORBIDDEN)
    for lifetime in (0, -1, 7 * 86400 + 1, "soon"):
        await place.refuses(place.share(file, expires_in=lifetime), INVALID)
