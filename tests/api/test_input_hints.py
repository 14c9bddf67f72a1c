"""Input that is nearly right is taken, or gets a hint that does not mislead."""

import io
import zipfile

import pytest

from gateway.text import suggest_name
from tests.support.client import ok, problem

KNOWN = ("q", "name", "limit", "cursor", "parent", "created_after", "expires_in", "content_type")


@pytest.mark.parametrize(
    ("given", "intended"),
    [
        *((typo, "name") for typo in ("nmae", "Name", "nam", "names", "nane")),
        *((typo, "content_type") for typo in ("contentType", "Content-Type", "contnet_typ")),
        ("parent[]", "parent"),
        *((other, None) for other in ("created_before", "created_at", "updated_after")),
        *((other, None) for other in ("sort", "expires_at", "page", "x", "")),
    ],
)
def test_only_a_likely_typo_has_a_hint(given, intended):
    assert suggest_name(given, KNOWN) == intended


async def test_an_unknown_parameter_lists_the_known_ones(start_one):
    api = await start_one("bullhorn")
    body = problem(
        await api.page("bullhorn", "Candidate/123", updated_after="1"), 400, "invalid_request"
    )
    assert "This operation takes parent" in body["detail"]
    assert body["type"] == "urn:attachment-gateway:problem:invalid_request"


async def test_a_whole_number_may_be_written_with_a_fraction_or_an_exponent(start_one):
    api = await start_one("bullhorn", signing_key="k" * 32)

    async def ask(size):
        body = f'{{"parent": "Candidate/123", "max_size": {size}, "expires_in": 90.5}}'
        return await api.post("/v1/connections/bullhorn/upload-urls", content=body)

    for size in ("1000.0", "1e3"):
        reply = await api.post(ok(await ask(size))["url"] + "?name=a.txt", content=b"a" * 1001)
        assert "1000 bytes" in problem(reply, 413, "too_large")["detail"]
    for size in ("1000.5", "1e999", "1e300", '"1000"', "true"):
        problem(await ask(size), 400, "invalid_request")


async def test_an_archive_has_only_names_that_windows_takes(start_one, bullhorn):
    api = await start_one("bullhorn")
    names = {
        "why?.txt": "why_.txt",
        "why*.txt": "why_ (2).txt",
        '<"a"|b>': "__a__b_",
        "notes.": "notes_",
        "cv.pdf ": "cv.pdf_",
        "COM¹.txt": "_COM¹.txt",
    }
    for name in names:
        bullhorn.add_file("Candidate/7001", name, b"text")
    archive = await api.get("/v1/connections/bullhorn/archive?parent=Candidate/7001")
    assert zipfile.ZipFile(io.BytesIO(archive.content)).namelist() == list(names.values())
