"""Text is served with a charset that all of its bytes bear out, or with none."""

import pytest

from tests.support.client import path_of

PARENT = "Candidate/7001"
INLINE = {"disposition": "inline"}
ASCII = b"plain words\n" * 30_000
TEXTS = {
    "utf-8": ("Zoë Иван 🙂".encode(), "utf-8"),
    "marked utf-8": ("Zoë".encode("utf-8-sig"), "utf-8"),
    "utf-8 after ascii": (ASCII + "Zoë".encode(), "utf-8"),
    "utf-8 across every chunk": ("€".encode() * 200_000, "utf-8"),
    "marked utf-16": ("Zoë".encode("utf-16"), "utf-16"),
    "latin-1": ("Zoë Sø".encode("latin-1"), None),
    "latin-1 after ascii": (ASCII + b"Zo\xeb.", None),
    "latin-1 after utf-8": ("Zoë".encode() + ASCII + b"Zo\xeb.", None),
    "a cut character": ("Zoë".encode()[:-1], None),
    "bare utf-16": ("Zoe".encode("utf-16-le"), None),
    "bare cyrillic utf-16": ("Иван".encode("utf-16-le"), None),
    "utf-32": ("Zoë".encode("utf-32"), None),
    "iso-2022": ("履歴書".encode("iso-2022-jp"), None),
}


@pytest.fixture
async def api(start_one, bullhorn):
    bullhorn.add_parent(PARENT)
    return await start_one("bullhorn", {"rate_limit": 0})


def plain(charset):
    return f"text/plain; charset={charset}" if charset else "text/plain"


async def add_file(api, bullhorn, data, content_type="text/plain"):
    stored = bullhorn.add_file(PARENT, "notes.txt", data, content_type)
    items = await api.items("bullhorn", PARENT, {"Cache-Control": "no-cache"})
    [file] = [each for each in items if each["vendor_id"] == stored.vendor_id]
    return path_of(file, "/content")


@pytest.mark.parametrize("delivery", ["honours-range", "sends-no-length"])
async def test_the_bytes_decide_for_the_whole_a_range_and_head(api, bullhorn, delivery):
    bullhorn.switches.honour_range = delivery == "honours-range"
    bullhorn.switches.send_content_length = delivery != "sends-no-length"
    for case, (data, charset) in TEXTS.items():
        file = await api.add("bullhorn", PARENT, "a.txt", data, {"Content-Type": plain("utf-8")})
        url = path_of(file, "/content")
        whole, head = await api.get(url, params=INLINE), await api.head(url)
        part = await api.get(url, headers={"Range": f"bytes=1-{len(data) - 2}"})
        assert (whole.content, part.content) == (data, data[1:-1]), case
        assert {each.headers["content-type"] for each in (whole, head, part)} == {plain(charset)}
        assert whole.headers["content-disposition"].startswith("inline")


async def test_a_listed_charset_is_kept_unless_the_bytes_disprove_it(api, bullhorn):
    cases = [
        ("Windows-1251", "Иван".encode("cp1251"), "windows-1251"),
        ("utf-16le", "Zoë".encode("utf-16-le"), "utf-16le"),
        ("ISO-8859-1", "Zoë".encode(), "utf-8"),
        ("utf-8", "Zoë!".encode("latin-1"), None),
        ("shift_jis", b"\x81\xff", None),
        ("no-such", b"\xff", None),
    ]
    for listed, data, charset in cases:
        reply = await api.get(await add_file(api, bullhorn, data, plain(listed)))
        assert (reply.headers["content-type"], reply.content) == (plain(charset), data)


@pytest.mark.parametrize("send_length", [True, False])
async def test_long_text_is_examined_only_when_inline(api, bullhorn, send_length):
    bullhorn.switches.send_content_length = send_length
    url = await add_file(api, bullhorn, data := "Zoë".encode() + ASCII * 4)
    for query, charset in (({}, None), (INLINE, "utf-8")):
        reply = await api.get(url, params=query)
        assert (reply.headers["content-type"], reply.content) == (plain(charset), data)


async def test_a_full_spool_costs_only_the_charset(start_one, bullhorn):
    api = await start_one("bullhorn", max_spool_size=1000)
    reply = await api.get(await add_file(api, bullhorn, ASCII), params=INLINE)
    assert (reply.headers["content-type"], reply.content) == ("text/plain", ASCII)


async def test_ascii_is_labelled_only_when_inline(api, bullhorn):
    url = await add_file(api, bullhorn, ASCII)
    for query, charset in (({}, None), (INLINE, "utf-8")):
        assert (await api.get(url, params=query)).headers["content-type"] == plain(charset)
