"""A client that sends JSON where a file belongs stores nothing."""

from tests.support.client import ok, path_of, problem
from tests.support.steps import PARENTS
from tests.uploads.support import DATA, NAME, make_url, stored

JSON = {"Content-Type": "application/json; charset=utf-8"}
PARENT = PARENTS["bullhorn"]


async def test_json_in_place_of_a_file_is_refused_by_every_upload_method(api, bullhorn):
    pdf = await api.add("bullhorn", PARENT, NAME, DATA)
    text = await api.add("bullhorn", PARENT, "notes.txt", b"notes")
    named, unnamed = await make_url(api, name=NAME), await make_url(api)
    before = bullhorn.count("upload", "update")
    for body in (b"{}", b'{"file": "string"}', b'"string"'):
        for reply in (
            await api.upload("bullhorn", PARENT, NAME, body, JSON),
            await api.put(path_of(pdf, "/content"), content=body, headers=JSON),
            await api.put(path_of(text, "/content"), content=body, headers=JSON),
            await api.post(named, content=body, headers=JSON),
            await api.post(unnamed, content=body, headers=JSON),
        ):
            assert "-F file=@" in problem(reply, 415, "unsupported_media_type")["detail"]
    reply = await api.upload("bullhorn", PARENT, "cv.docx", b'{"name": "cv.docx"}', JSON)
    problem(reply, 415, "unsupported_media_type")
    assert bullhorn.count("upload", "update") == before


async def test_json_files_and_mislabelled_bytes_are_stored(api, bullhorn):
    for name, body, headers in (
        ("empty.json", b"{}", JSON),
        ("map.geojson", b"{}", {"Content-Type": "application/geo+json"}),
        ("export", b'{"id": 1}', JSON),
        ("labelled.pdf", DATA, JSON),
        ("unlabelled.pdf", b"{}", None),
    ):
        file = await api.add("bullhorn", PARENT, name, body, headers)
        ok(await api.put(path_of(file, "/content"), content=body, headers=headers))
        ok(await api.post(await make_url(api, name=name), content=body, headers=headers), 201)
        assert stored(bullhorn, name) == [body, body]
