import aiohttp
import pytest

from gateway.sandbox.hh import HhSimulator
from gateway.sandbox.samples import sample_png

PNG = sample_png(8, 8, 1)


@pytest.fixture
async def sim(tmp_path):
    async with HhSimulator(tmp_path) as sim:
        yield sim


@pytest.fixture
async def call(sim):
    async def call(method, path, token=None, agent="Test/1 (it@acme.test)", **options):
        token = token or sim.connection_settings()["access_token"]
        headers = {"Authorization": f"Bearer {token}", "HH-User-Agent": agent}
        async with http.request(method, sim.url + path, headers=headers, **options) as reply:
            return reply.status, await reply.json(content_type=None)

    async with aiohttp.ClientSession() as http:
        yield call


def form(data=None, **fields):
    body = aiohttp.FormData(fields, default_to_multipart=True)
    if data is not None:
        body.add_field("file", data, filename="a.png", content_type="image/png")
    return body


def error(result, key="value"):
    status, body = result
    return status, body["errors"][0].get(key)


async def test_user_agent_and_token_rules(sim, call):
    assert error(await call("GET", "/me", agent="")) == (400, "unset")
    assert error(await call("GET", "/me", agent="A/1 (a@example.com)")) == (400, "blacklisted")
    assert error(await call("GET", "/me", token="no")) == (403, "bad_authorization")
    assert error(await call("GET", "/artifacts/photo", sim.add_employer())) == (403, None)
    sim.switches.api_closed = True
    assert error(await call("GET", "/artifacts/photo"), "type") == (403, "forbidden")


async def test_refresh_works_once_and_only_after_expiry(sim, call):
    async def refresh():
        token = sim.connection_settings()["refresh_token"]
        body = {"grant_type": "refresh_token", "refresh_token": token}
        return (await call("POST", "/token", data=body))[1]

    assert (await refresh())["error_description"] == "token not expired"
    sim.expire_tokens()
    assert error(await call("GET", "/me")) == (403, "token_expired")
    assert (await call("GET", "/me", (await refresh())["access_token"]))[0] == 200
    assert (await refresh())["error_description"] == "token has already been refreshed"
    assert sim.sign_ins == 1


async def test_upload_is_processed_then_served_by_the_image_host(sim, call):
    sim.switches.processing_delay = 99
    status, item = await call("POST", "/artifacts", data=form(PNG, type="photo"))
    assert (status, item["state"]["id"], item["medium"]) == (201, "processing", None)
    assert sim.files()[0].state == "processing"
    sim.switches.processing_delay = 0
    (item,) = (await call("GET", "/artifacts/photo"))[1]["items"]
    async with aiohttp.ClientSession() as http:
        assert await (await http.get(item["medium"])).read() == PNG
        assert await (await http.get(item["small"])).read() != PNG
        assert not sim.violations
        sim.expire_image_urls()
        assert (await http.get(item["medium"], headers={"Authorization": "x"})).status == 404
    assert sim.violations == ["a credential was sent to the image host"]


@pytest.mark.parametrize(
    ("switches", "data", "fields", "expected"),
    [
        ({}, None, {}, (400, "file")),
        ({}, PNG, {"type": "scan"}, (400, "type")),
        ({}, PNG, {"description": "x" * 256}, (400, "description")),
        ({}, b"%PDF-1.4", {}, (400, "unknown_format")),
        ({"quota": 0}, PNG, {}, (400, "limit_exceeded")),
        ({"max_size": 9}, PNG, {}, (413, "image_too_large")),
        ({"max_size": 9, "legacy_errors": True}, PNG, {}, (400, "image_too_large")),
    ],
)
async def test_refused_upload(sim, call, switches, data, fields, expected):
    for name, value in switches.items():
        setattr(sim.switches, name, value)
    body = form(data, **{"type": "portfolio"} | fields)
    assert error(await call("POST", "/artifacts", data=body)) == expected
    assert not list(sim.directory.iterdir())


async def test_edit_and_delete(sim, call):
    file = sim.add_file("portfolio", "a.png", PNG)
    path = f"/artifacts/{file.vendor_id}"
    assert (await call("GET", path))[0] == 405
    assert (await call("PUT", path, data={"description": "new"}))[0] == 400
    assert (await call("PUT", path, data=form(description="новое")))[0] == 204
    assert file.description == "новое"
    assert (await call("DELETE", path, sim.add_applicant()))[0] == 404
    assert [(await call("DELETE", path))[0] for _ in range(2)] == [204, 404]


async def test_paging(sim, call):
    for _ in range(21):
        sim.add_file("photo", "a.png", PNG)
    _, page = await call("GET", "/artifacts/photo?page=1&per_page=100")
    assert (len(page["items"]), page["pages"], page["per_page"]) == (1, 2, 20)


async def test_resume_portfolio_is_replaced_whole(sim, call):
    first, second = (sim.add_file("portfolio", "a.png", PNG) for _ in range(2))
    waiting = sim.add_file("photo", "a.png", PNG, state="processing")
    path = f"/resumes/{sim.add_resume(portfolio=[first]).id}"
    assert (await call("PUT", path, json={"portfolio": [{"id": second.vendor_id}]}))[0] == 204
    _, resume = await call("GET", path)
    assert [image["id"] for image in resume["portfolio"]] == [second.vendor_id]
    for image_id, reason in [
        (first.vendor_id, "bad_image_type"),
        (waiting.vendor_id, "processing"),
        ("1", "not_found"),
    ]:
        result = await call("PUT", path, json={"photo": {"id": image_id}})
        assert error(result, "reason") == (400, reason)
