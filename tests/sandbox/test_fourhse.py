import asyncio
import json
from urllib.parse import quote

import aiohttp
import pytest
from yarl import URL

from gateway.sandbox.fourhse import FourHseSimulator


@pytest.fixture
async def sim(tmp_path):
    async with FourHseSimulator(tmp_path) as sim:
        sim.add_file("/p/a/", "x+y.txt", b"hello")
        yield sim


@pytest.fixture
async def http():
    async with aiohttp.ClientSession() as http:
        yield http


async def grant(sim, http, **changes):
    settings = sim.connection_settings()
    form = {name: settings[name] for name in ("client_id", "client_secret", "username", "password")}
    form |= {"grant_type": "password"} | changes
    async with http.post(settings["token_url"], data=form) as reply:
        return reply.status, await reply.json()


@pytest.fixture
async def call(sim, http):
    token = (await grant(sim, http))[1]["access_token"]

    async def call(method, path, accept="*/*", **options):
        url = URL(f"{sim.url}/v2/{path}", encoded=True)
        headers = {"Authorization": f"Bearer {token}", "Accept": accept}
        async with http.request(
            method, url, headers=headers, allow_redirects=False, **options
        ) as reply:
            body = await reply.read()
        if reply.content_type == "application/json":
            return reply.status, json.loads(body)
        return reply.status, reply.headers.get("Location", body)

    return call


FILE = quote("/p/a/x+y.txt", safe="")


def form(path, data=None, **fields):
    body = aiohttp.FormData({"path": path} | fields, default_to_multipart=True)
    if data is not None:
        body.add_field("file", data, filename="f")
    return body


async def paths(call, **search):
    _, rows = await call("POST", "attachment/index", json={"sort": "attachment_path"} | search)
    return [row["attachment_path"] for row in rows]


async def test_sign_in(sim, http, call):
    assert (await grant(sim, http, password="no"))[0] == 400
    assert (await grant(sim, http, client_secret="no"))[0] == 401
    token = (await grant(sim, http))[1]["refresh_token"]
    refresh = {"grant_type": "refresh_token", "refresh_token": token}
    assert [(await grant(sim, http, **refresh))[0] for _ in range(2)] == [200, 400]
    sim.expire_tokens()
    assert (await call("GET", f"attachment/view/{FILE}"))[0] == 401


async def test_view_negotiates_and_decodes_as_yii_does(sim, call):
    assert await call("GET", f"attachment/view/{FILE}") == (200, b"hello")
    _, record = await call("GET", f"attachment/view?id={FILE}", "application/json, */*")
    assert record["data"]["size"] == "5"
    assert await call("GET", f"attachment/view/{record['attachment_id']}") == (200, b"hello")
    assert await call("GET", "attachment/view/q/../p/a/x%2By.txt") == (200, b"hello")
    assert (await call("GET", "attachment/view/p/a/x+y.txt"))[0] == 404
    assert (await call("GET", f"attachment/view/{FILE}", "application/octet-stream"))[0] == 406
    sim.switches.accept_path_ids = False
    status, page = await call("GET", f"attachment/view/{FILE}")
    assert (status, b"<html>" in page) == (404, True)


async def test_index(sim, call):
    sim.add_file("/p/ab/", "z.pdf", b"")
    assert await paths(call, parent_path="/p/a/") == ["/p/a/", "/p/a/x+y.txt"]
    assert "/p/ab/z.pdf" in await paths(call, root_path="/p/a")
    assert "/p/ab/z.pdf" not in await paths(call, root_path="/p/a/")
    assert await paths(call, key="mimetype", value="pdf") == ["/p/ab/z.pdf"]
    sim.switches.max_per_page = 2
    assert await paths(call, page=99) == await paths(call, page=3) == ["/p/ab/z.pdf"]


async def test_create(sim, call):
    async def create(folder, *arguments, **fields):
        return (await call("POST", f"attachment/{folder}", data=form(*arguments, **fields)))[0]

    assert await create("%2Fp%2Fa%2F", "x+y.txt", b"new") == 409
    assert await create("%2Fp%2Fa%2F", "x+y.txt", b"new", replace="1") == 201
    assert await create("create", "/p/b/c.txt", b"c") == 404
    assert await create("p", "b") == 201
    assert await create("create", "/p/b/c.txt", b"c") == 201
    sim.switches.max_size = 1
    assert await create("p", "big", b"12") == 413
    assert [file.read() for file in sim.files()] == [b"new", b"c"]
    assert len(list(sim.directory.iterdir())) == 2


async def test_moving_a_folder_moves_its_contents(sim, call):
    status, moved = await call("PUT", "attachment/update?id=/p/", json={"path": "/q"})
    assert (status, moved["attachment_path"], "data" in moved) == (200, "/q/", False)
    assert await paths(call) == ["/q/", "/q/a/", "/q/a/x+y.txt"]
    assert (await call("PUT", "attachment/update?id=/q/a", json={"path": "/q"}))[0] == 409


async def test_links_block_a_delete_unless_forced(sim, call):
    entity = sim.add_entity()
    link = {"entity_id": entity, "attachment_path": "/p/a/x+y.txt"}
    statuses = [(await call("POST", "entity-attachment/create", json=link))[0] for _ in range(2)]
    assert statuses == [201, 422]
    assert (await call("POST", "entity-attachment/index", json={}))[0] == 400
    _, links = await call("POST", "entity-attachment/index", json={"filter": link})
    assert await call("DELETE", f"attachment/delete?id={FILE}") == (400, links)
    assert (await call("DELETE", f"attachment/delete?id={FILE}&force=false"))[0] == 204
    assert (sim.files(), sim.links()) == ([], [])


async def test_storage_url_must_arrive_unchanged(sim, http, call):
    sim.switches.redirect_downloads = True
    _, target = await call("GET", f"attachment/view/{FILE}")
    assert await (await http.get(URL(target, encoded=True))).read() == b"hello"
    assert not sim.violations
    assert (await http.get(target)).status == 403
    assert sim.violations == ["a signed storage URL did not arrive byte for byte"]


async def test_a_lagging_index_misses_writes_that_view_shows(sim, call):
    sim.add_file("/p/a/", "gone.txt", b"")
    sim.switches.index_lag = 3600
    await call("POST", "attachment/p/a", data=form("x+y.txt", b"new", replace="1"))
    await call("PUT", f"attachment/update/{FILE}", json={"path": "/p/moved.txt"})
    await call("POST", "attachment/p/a", data=form("new.txt", b"new"))
    await call("DELETE", "attachment/delete/p/a/gone.txt")
    sim.add_file("/p/a/", "planted.txt", b"")
    before = ["/p/a/", "/p/a/gone.txt", "/p/a/planted.txt", "/p/a/x+y.txt"]
    assert await paths(call, parent_path="/p/a/") == await paths(call, root_path="/p/a/") == before
    _, [stale] = await call("POST", "attachment/index", json={"searchText": "x+y"})
    assert stale["data"]["size"] == "5"
    assert await call("GET", "attachment/view/p/moved.txt") == (200, b"new")
    sim.switches.index_lag = 0
    assert await paths(call) == ["/p/", "/p/a/", "/p/a/new.txt", before[2], "/p/moved.txt"]


async def test_a_slow_name_check_lets_two_writes_take_one_name(sim, call):
    sim.switches.name_check_delay = 0.5
    replies = await asyncio.gather(
        call("POST", "attachment/p/a", data=form("b.txt", b"new")),
        call("PUT", f"attachment/update/{FILE}", json={"path": "/p/a/b.txt"}),
    )
    assert [status for status, _ in replies] == [201, 200]
    assert [file.name for file in sim.files()] == ["b.txt"]
