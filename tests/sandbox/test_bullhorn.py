import base64
import json
from urllib.parse import parse_qs, urlsplit

import aiohttp
import pytest

from gateway.sandbox import Fault
from gateway.sandbox.bullhorn import BullhornSimulator

DATA = bytes(range(256)) * 2000 + b"!"
REQUIRED = {"externalID": "x", "fileType": "SAMPLE", "name": "a.bin"}


class Client:
    def __init__(self, sim, http):
        self.sim, self.http = sim, http
        self.base, self.headers = "", {}

    async def call(self, method, url, **options):
        async with self.http.request(method, url, headers=self.headers, **options) as reply:
            self.reply, body = reply, await reply.read()
        is_json = reply.content_type == "application/json"
        return reply.status, json.loads(body) if is_json else body

    async def rest(self, method, path, **options):
        return await self.call(method, self.base + path, **options)

    async def authorize(self, **changes):
        settings = self.sim.connection_settings()
        query = {name: settings[name] for name in ("client_id", "username", "password")}
        query |= {"response_type": "code", "action": "Login"} | changes
        _, self.urls = await self.call("GET", settings["login_info_url"], params={"username": "u"})
        url = self.urls["oauthUrl"] + "/authorize"
        return await self.call("GET", url, params=query, allow_redirects=False)

    async def token(self, **grant):
        account = self.sim.account
        form = {"client_id": account.client_id, "client_secret": account.client_secret} | grant
        return await self.call("POST", self.urls["oauthUrl"] + "/token", data=form)

    async def login(self):
        query = {"version": "*", "access_token": self.grant["access_token"]}
        return await self.call("POST", self.urls["restUrl"] + "/login", params=query)

    async def sign_in(self):
        await self.authorize()
        self.callback = self.reply.headers["Location"]
        self.code = parse_qs(urlsplit(self.callback).query)["code"][0]
        _, self.grant = await self.token(grant_type="authorization_code", code=self.code)
        _, session = await self.login()
        self.base, self.headers = session["restUrl"], {"BhRestToken": session["BhRestToken"]}


@pytest.fixture
async def sim(tmp_path):
    async with BullhornSimulator(tmp_path) as sim:
        sim.add_parent("Candidate/1")
        yield sim


@pytest.fixture
async def client(sim):
    async with aiohttp.ClientSession() as http:
        client = Client(sim, http)
        await client.sign_in()
        yield client


def form(data=DATA):
    body = aiohttp.FormData()
    body.add_field("file", data, filename="part.bin")
    return body


async def test_codes_and_tokens_work_once(sim, client):
    assert (await client.token(grant_type="authorization_code", code=client.code))[0] == 400
    assert (await client.login())[0] == 400
    refresh = {"grant_type": "refresh_token", "refresh_token": client.grant["refresh_token"]}
    assert [(await client.token(**refresh))[0] for _ in range(2)] == [200, 400]
    assert (sim.sign_ins, sim.violations) == (1, [])


@pytest.mark.parametrize("wrong", ["password", "client_id"])
async def test_failed_authorize_is_an_html_200(client, wrong):
    status, page = await client.authorize(**{wrong: "no"})
    assert (status, b"Invalid" in page) == (200, True)


async def test_wrong_data_centre_and_followed_redirect(sim, client):
    sim.switches.wrong_data_centre = True
    assert (await client.authorize())[0] == 307
    await client.call("GET", client.callback)
    assert sim.violations == ["the authorize redirect was followed"]


async def test_session_errors(sim, client):
    assert (await client.rest("GET", "ping"))[0] == 200
    sim.expire_tokens()
    assert (await client.rest("GET", "ping"))[0] == 401
    client.headers = {}
    assert (await client.rest("GET", "ping"))[0] == 412


@pytest.mark.parametrize(
    ("parent", "fields", "status"),
    [
        ("Candidate/123", "id,fileType,fileOwner(id,firstName),usersSharedWith[3](name)", 200),
        ("Placement/123", "placement(candidate(name)),jobOrder", 200),
        ("ClientCorporation/123", "id,fileType", 400),
        ("Candidate/123", "fileOwner(salary)", 400),
        ("Candidate/123", "*", 400),
        ("Candidate/123", "", 400),
        ("Candidate/9", "id", 404),
        ("Candidate/9,123", "id", 200),
        ("candidate/123", "id", 404),
    ],
)
async def test_list_checks_parent_and_fields(sim, client, parent, fields, status):
    sim.seed()
    path = f"entity/{parent}/fileAttachments"
    assert (await client.rest("GET", path, params={"fields": fields}))[0] == status


async def test_list_is_capped_silently_and_shows_deleted_rows(sim, client):
    sim.switches.max_count = 2
    for name in "abcd":
        sim.add_file("Candidate/1", name, b"x", isDeleted=name == "b")
    path = "entity/Candidate/1/fileAttachments?fields=name&count=50&start=1&orderBy=type,id"
    _, page = await client.rest("GET", path)
    assert page == {"start": 1, "count": 2, "data": [{"name": "b"}, {"name": "c"}]}


async def test_meta_and_settings(client):
    _, meta = await client.rest("GET", "meta/CandidateFileAttachment?fields=name,type")
    assert meta["fields"][0]["maxLength"] == 100
    assert meta["fields"][1]["options"][0]["value"] == "Resume"
    assert "Resume" in (await client.rest("GET", "settings/fileTypeList"))[1]["fileTypeList"]


async def test_raw_round_trip(sim, client):
    query = REQUIRED | {"description": "old", "contentType": "text/plain"}
    _, created = await client.rest("PUT", "file/Candidate/1/raw", params=query, data=form())
    path = f"file/Candidate/1/{created['fileId']}"
    assert await client.rest("GET", f"{path}/raw") == (200, DATA)
    assert await client.rest("POST", f"{path}/raw", params=REQUIRED, data=form(b"2")) == (200, b"")
    (file,) = sim.files()
    assert (file.name, file.read(), file.description) == ("a.bin", b"2", None)
    assert len(list(sim.directory.iterdir())) == 1
    await client.rest("DELETE", path)
    record = f"entity/CandidateFileAttachment/{file.vendor_id}?fields=isDeleted,candidate"
    _, found = await client.rest("GET", record)
    assert found == {"data": {"isDeleted": True, "candidate": {"id": 1}}}
    sim.switches.deleted_files_readable = False
    assert (await client.rest("GET", record))[0] == 404


@pytest.mark.parametrize(
    "change", [{"externalID": ""}, {"fileType": "PDF"}, {"name": "a" * 101}, {"name": "a|b"}]
)
async def test_refused_upload_leaves_nothing(sim, client, change):
    query = REQUIRED | change
    assert (await client.rest("PUT", "file/Candidate/1/raw", params=query, data=form()))[0] == 400
    assert not list(sim.directory.iterdir())


@pytest.mark.parametrize("bytewise", [False, True])
async def test_base64_round_trip(sim, client, bytewise):
    data = DATA[240:271] if bytewise else DATA
    decoys = {"type": "fileContent", "extra": {"fileContent": "no"}, "description": '"{['}
    text = json.dumps(decoys | {"fileContent": base64.b64encode(data).decode()} | REQUIRED)
    text = text.replace("/", "\\/").replace("=", "\\u003d")
    if bytewise:
        sim.inject(Fault(read_rate=99))
    body = aiohttp.StringPayload(text, content_type="application/json")
    _, created = await client.rest("PUT", "file/Candidate/1", data=body)
    _, found = await client.rest("GET", f"file/Candidate/1/{created['fileId']}")
    assert base64.b64decode(found["File"]["fileContent"]) == data


@pytest.mark.parametrize("content", [None, "QQ==QQ==", "QQ", "-_-_"])
async def test_bad_base64_is_refused(sim, client, content):
    body = REQUIRED | {"fileContent": content}
    assert (await client.rest("PUT", "file/Candidate/1", json=body))[0] == 400
    assert not list(sim.directory.iterdir())
