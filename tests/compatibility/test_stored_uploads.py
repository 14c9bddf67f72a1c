"""Samples of resumable uploads, upload URLs and their records, which later releases must open."""

import msgspec
import pytest
import redis

from gateway.access.signing import Signer, Ticket
from gateway.service.tus import upload_of
from gateway.service.upload_urls import UploadTerms
from gateway.transfer.tus.record import TusTerms
from tests.compatibility.test_stored_formats import ACCOUNTS, SHARING
from tests.support.client import ok, problem
from tests.uploads.support import TUS, endpoint, finished, offset_of, patch, send

# All were made by the client `app`, and expire in the year 3000. None needs the vendor.
FILE = b"%PDF-1.4 a"
ATTACHMENT_ID = "v1.Q2FuZGlkYXRlLzEyMw.MjA2"
UPLOAD_ID = "b3700bec89e454e891be156f7487b021"
BYTES_NAME = (
    "b3700bec89e454e891be156f7487b021.e1eb70e985d8c974ce0db34f3b4c7a0c.54bc3d7a7182140093c92c"
    "520df96aaf.10.32503680000"
)
TERMS = (
    '{"owner":"54bc3d7a7182140093c92c520df96aaf","share":"e1eb70e985d8c974ce0db34f3b4c7a0c","'
    'length":10,"expires_at":32503680000,"parameters":{"parent":"Candidate/123","name":"new.p'
    'df","content_type":null,"description":null,"category":null,"external_id":null,"on_confli'
    'ct":"fail","wait":0},"metadata":"parent Q2FuZGlkYXRlLzEyMw==,filename bmV3LnBkZg=="}'
)
UPLOAD_URL = (
    "/v1/upload/u1.FzwwTT_bb4m5KlUG7fRDrDI5qB757r10P9rnmJ2o5XKToVtufB6UW6hQt9vXdOJNQywKh-gd3k"
    "WHeUtdwqG6x_yExte6XcfQLPKVnd4hcFnGu1d6ckZ5jQZYiApRky7Rf9mvTKzfBe0ltgZ_nG-xb1yy5-TRPvCDjA"
    "xD6AwBjd4PpYNuCNiaeiPlxp0D2foP8xE"
)
PRIVATE_URL = (
    "/v1/upload/u2.hstBVUKFeuvSaNh0hDWyA9qbPxUNH1O2wgGRhAakUpGaB5_Yo9VWmDmHmxllmkC381872is6KV"
    "-tlLXucVHViPYiSItZIKZ61pCU1kThZhg9ZBGNXzwRLzFlhvzFz_kqM7S_33Z_cnM8o6-nv2P1xTnSnLdnFF-hC9"
    "0Jttxm-7YtWgNOzqmhYJj3k2_XZMk6uHPkfg"
)
PRIVATE_TERMS = (
    '{"owner":"54bc3d7a7182140093c92c520df96aaf","share":"e1eb70e985d8c974ce0db34f3b4c7a0c","'
    'length":10,"expires_at":32503680000,"parameters":{"parent":"Candidate/123","on_conflict"'
    ':"see v2","v2":{"parent":"Candidate/123","name":"new.pdf","content_type":null,"descripti'
    'on":null,"category":null,"external_id":null,"on_conflict":"fail","wait":0,"private":true'
    '}},"metadata":"","head_size":0}'
)
RECORD_KEY = "attachment-gateway:v1:{bullhorn}:receipt:5f7573d70d298a07eb6224c267c98936"
RECORD_FILE = "receipt.376202.5f7573d70d298a07eb6224c267c98936"
RECORD = (
    '{"version":1,"attempt":"0123456789abcdef","sent":{"name":"cv.pdf","size":10,"sha256":"7e'
    'c2f90af905dc8b9bed9d6deaea118d4a8b168f762a9dae5b0c25dea7e466e1","earlier_ids":[]},"settl'
    'ed_at":1797849600.5,"result":{"id":"v1.Q2FuZGlkYXRlLzEyMw.MjA2","name":"cv.pdf","size":1'
    '0,"content_type":"application/pdf"}}'
)


@pytest.fixture
def start(start_gateway, tmp_path):
    connections, directory = {"bullhorn": ACCOUNTS["bullhorn"]}, str(tmp_path / "uploads")
    return lambda **more: start_gateway(connections, **SHARING, upload_dir=directory, **more)


def lay_down(tmp_path, folder, name, text):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / name).write_text(text)


async def test_an_unfinished_upload_goes_on_from_its_synced_offset(start, tmp_path):
    progress = '{"offset":4,"writer":"0123456789abcdef","told":null}'.ljust(127)
    lay_down(tmp_path, "uploads/v1/records", UPLOAD_ID, f"{progress}\n{TERMS}\n")
    lay_down(tmp_path, "uploads/v1/bytes", BYTES_NAME, "%PDF\0\0")
    api, path = await start(), f"{endpoint()}/{UPLOAD_ID}"
    assert await offset_of(api, path) == 4
    ok(await patch(api, path, 4, FILE[4:8]), 204)
    assert (tmp_path / "uploads/v1/bytes" / BYTES_NAME).read_bytes() == FILE[:8]


async def test_a_finished_upload_gives_its_attachment(start, tmp_path):
    progress = '{"offset":10,"writer":null,"told":null}'.ljust(127)
    lay_down(tmp_path, "uploads/v1/records", UPLOAD_ID, f'{progress}\n{TERMS}\n"{ATTACHMENT_ID}"\n')
    reply = await (await start()).head(f"{endpoint()}/{UPLOAD_ID}", headers=TUS)
    assert finished(reply, FILE, 200) == ATTACHMENT_ID


async def test_a_used_url_keeps_its_terms_and_its_result(start, store, tmp_path):
    if store:
        with redis.Redis.from_url(store["redis_url"]) as client:
            client.set(RECORD_KEY, RECORD, ex=600)
    else:
        lay_down(tmp_path, "state", RECORD_FILE, RECORD)
    api = await start(**store)
    assert ok(await send(api, UPLOAD_URL, FILE), 201)["id"] == ATTACHMENT_ID
    problem(await send(api, UPLOAD_URL, b"%PDF-1.4 b"), 409, "already_exists")
    problem(await send(api, UPLOAD_URL, FILE + b"!"), 413, "too_large")


def test_a_private_url_and_a_private_upload_stay_private():
    token = PRIVATE_URL.removeprefix("/v1/upload/")
    ticket = Signer(SHARING["signing_key"]).open_as("u2", token, Ticket[UploadTerms])
    upload = upload_of(msgspec.json.decode(PRIVATE_TERMS, type=TusTerms))
    for each in (ticket.terms, upload):
        assert (each.parent, each.private) == ("Candidate/123", True)
