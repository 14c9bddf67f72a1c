"""Ids, cursors, ranges and names, for any input."""

import re
import unicodedata
from urllib.parse import unquote

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from adapters.errors import InvalidRequest, NotFound
from adapters.ids import Ref
from adapters.names import clean_name, numbered
from gateway.http.download_headers import content_disposition
from gateway.http.request_headers import parse_range
from gateway.service.listing.cursors import Cursor, decode_cursor, encode_cursor
from gateway.transfer.archive_names import EntryNames
from tests.properties.splitting import seeded

refs = st.builds(Ref, st.text(), st.text())
awkward = st.text(st.sampled_from('aA. /\\%2eE"é́;:\r\n\x00Я🙂'), max_size=12)
names = st.one_of(awkward, st.text(max_size=300))
cursors = st.builds(
    Cursor,
    st.lists(st.integers(0, 2**31 - 1), min_size=1, max_size=8).map(tuple),
    refs.map(lambda ref: ref.id),
    st.text("0123456789abcdef", min_size=12, max_size=12),
)


def with_one_change(text, data):
    place = data.draw(st.integers(0, len(text) - 1))
    changed = text[:place] + data.draw(st.text(max_size=1)) + text[place + 1 :]
    assume(changed != text)
    return changed


@seeded
@given(refs)
def test_an_id_is_url_safe_and_holds_its_ref(ref):
    assert re.fullmatch(r"[A-Za-z0-9._~-]+", ref.id)
    assert Ref.from_id(ref.id) == ref


@seeded
@given(refs, st.data())
def test_a_ref_has_only_one_id(ref, data):
    other = with_one_change(ref.id, data)
    try:
        assert Ref.from_id(other).id == other
    except NotFound:
        return


@seeded
@given(cursors, st.data())
def test_a_cursor_opens_only_unchanged_and_on_its_own_list(cursor, data):
    text = encode_cursor(cursor, "one list")
    assert decode_cursor(text, "one list") == cursor
    for other, listing in ((text, "another"), (with_one_change(text, data), "one list")):
        with pytest.raises(InvalidRequest):
            decode_cursor(other, listing)


@seeded
@given(st.integers(0, 30), st.none() | st.integers(0, 40), st.none() | st.integers(0, 40))
def test_a_range_selects_what_rfc_9110_says(size, first, last):
    text = "bytes=" + "-".join("" if n is None else str(n) for n in (first, last))
    span = parse_range(text)
    if (first, last) == (None, None) or (None not in (first, last) and last < first):
        assert span is None
        return
    if first is None:
        expected = [offset for offset in range(size) if size - offset <= last]
    else:
        expected = [o for o in range(size) if o >= first and (last is None or o <= last)]
    assert list(span.within(size)) == expected
    assert str(span) == text


@seeded
@given(st.text("bytes=0123456789-, ٣", max_size=60).map("bytes=".__add__))
def test_no_range_header_selects_outside_the_file(text):
    span = parse_range(text)
    assert span is None or set(span.within(10)) <= set(range(10))


@seeded
@given(names, st.integers(2, 1000))
def test_an_accepted_name_is_one_harmless_path_segment(name, number):
    try:
        cleaned = clean_name(name)
    except InvalidRequest:
        return
    assert cleaned == unicodedata.normalize("NFC", name) == clean_name(cleaned)
    assert not re.search(r"[/\\\x00-\x1f]", cleaned)
    assert ".." not in re.split(r"[/\\]", unquote(cleaned))
    assert len(numbered(cleaned, number)) <= 255


@seeded
@given(names)
def test_any_name_makes_a_well_formed_disposition(name):
    header = content_disposition(name, inline=False).decode("ascii")
    match = re.fullmatch(
        r"attachment; filename=\"[ !#-\[\]-~]*\"; filename\*=UTF-8''([\w.~%-]+)", header
    )
    assert match
    if name.isprintable() and name and not re.search(r"[/\\]", name):
        assert unquote(match[1]) == name


@seeded
@given(st.lists(st.tuples(st.lists(awkward, max_size=2).map(tuple), names), max_size=12))
def test_archive_entries_are_distinct_and_stay_inside(files):
    entries = EntryNames()
    paths = [entries.file(folder, name) for folder, name in files]
    assert len({path.casefold() for path in paths}) == len(paths)
    for path in paths:
        assert not re.search(r'[\\:\x00<>"|?*]|[. ](/|\Z)', path)
        assert all(part.strip(". ") and len(part.encode()) <= 255 for part in path.split("/"))
