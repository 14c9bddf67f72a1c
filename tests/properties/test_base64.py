"""Streamed base64 agrees with the standard library wherever the stream is split."""

import asyncio
import base64
import json
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.errors import VendorError
from adapters.transport import base64_json
from tests.properties.splitting import pieces, seeded

contents = st.binary(max_size=200)
cuts = st.lists(st.integers(0, 700), max_size=12)
SPELLINGS = (
    lambda digits: digits,
    lambda digits: digits.replace("/", "\\/"),
    lambda digits: digits.replace("=", "\\u003d").replace("+", "\\u002B"),
    lambda digits: "\\r\\n".join(digits[at : at + 76] for at in range(0, len(digits), 76)),
    lambda digits: digits.rstrip("="),
)


def joined(chunks):
    async def read():
        return b"".join([chunk async for chunk in chunks])

    return asyncio.run(read())


def document(content, name="", spell=SPELLINGS[0]):
    digits, name = spell(base64.b64encode(content).decode()), json.dumps(name)
    return f'{{"File": {{"name": {name}, "fileContent" : "{digits}", "again": {name}}}}}'.encode()


@seeded
@given(contents, st.text(max_size=20), cuts)
def test_an_embedded_file_is_json_of_the_announced_length(content, name, at):
    source = SimpleNamespace(size=len(content), replayable=True, chunks=lambda: pieces(content, at))
    body = base64_json.embed({"name": name}, "fileContent", source)
    sent = joined(body.chunks())
    assert len(sent) == body.size
    assert json.loads(sent) == {"name": name, "fileContent": base64.b64encode(content).decode()}


@seeded
@given(contents, st.text(max_size=20) | st.just('"fileContent": "AAAA"'), st.data(), cuts)
def test_any_spelling_and_split_gives_the_file(content, name, data, at):
    sent = document(content, name, data.draw(st.sampled_from(SPELLINGS)))
    assert joined(base64_json.extract(pieces(sent, at), "fileContent")) == content


@seeded
@given(contents, st.data(), cuts)
def test_a_document_that_stops_short_is_refused(content, data, at):
    sent = document(content)
    short = sent[: data.draw(st.integers(0, len(sent) - 1))]
    with pytest.raises(VendorError):
        joined(base64_json.extract(pieces(short, at), "fileContent"))
