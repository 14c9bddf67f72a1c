"""A form gives the same file and fields wherever the network happens to split it."""

import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.errors import InvalidRequest
from gateway.http.forms import Form
from tests.properties.splitting import pieces, seeded
from tests.support.wire import field, file_part, form

near_boundaries = st.sampled_from([b"\r\n", b"\r", b"--", b"\r\n--edg", b"\r\n-", b"x--edge"])
contents = (
    st.lists(near_boundaries | st.binary(max_size=9), max_size=8)
    .map(b"".join)
    .filter(lambda data: b"\r\n--edge" not in b"\r\n" + data)
)
texts = st.text(max_size=12).filter(lambda text: not text.startswith("\ufeff"))


def parse(body, cuts):
    async def read():
        parsed = Form("multipart/form-data; boundary=edge", ("name", "description"))
        return b"".join([chunk async for chunk in parsed.file_chunks(pieces(body, cuts))]), parsed

    return asyncio.run(read())


@seeded
@given(contents, texts, texts, st.permutations(range(3)), st.data())
def test_any_split_gives_the_same_form(content, name, description, order, data):
    parts = [
        file_part('filename="Иван.pdf"', content),
        field("name", name.encode()),
        field("description", description.encode()),
    ]
    body = form(*(parts[index] for index in order))["content"]
    every_byte = range(len(body))
    cuts = data.draw(st.just(every_byte) | st.lists(st.sampled_from(every_byte), max_size=6))
    file, parsed = parse(body, cuts)
    assert (file, parsed.filename) == (content, "Иван.pdf")
    assert dict(parsed.fields) == {"name": name, "description": description}


@seeded
@given(contents, st.data())
def test_a_form_that_stops_short_is_refused(content, data):
    body = form(file_part("filename=a", content), field("name", b"b"))["content"].rstrip()
    with pytest.raises(InvalidRequest):
        parse(body[: data.draw(st.integers(0, len(body) - 1))], ())


def test_a_form_may_take_fields_of_any_name_but_only_one_file():
    async def fields_of(*parts):
        parsed = Form("multipart/form-data; boundary=edge", None)
        body = form(file_part("filename=a", b"a"), *parts)["content"]
        assert [chunk async for chunk in parsed.file_chunks(pieces(body, ()))] == [b"a"]
        return parsed.fields

    assert asyncio.run(fields_of(field("submit", b"Send"))) == [("submit", "Send")]
    with pytest.raises(InvalidRequest, match="Unknown form field `photo`"):
        asyncio.run(fields_of(("Content-Disposition: form-data; name=photo; filename=b", b"b")))
