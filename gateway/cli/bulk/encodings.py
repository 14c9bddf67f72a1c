"""Turns the bytes of a CSV file into text."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gateway.cli.bulk.errors import BadInput

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "àâæçéèêëîïôœùûüÿ äöüß áéíñóúü àèéìòù áàâãçéêíóôõú æøåé åäöé áðéíóúýþæö".split()  # noqa: SIM905
_CENTRAL = "áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž ąćęłńóśźż áéíóöőúüű ăâîşţ čćđšž äöüß".split()  # noqa: SIM905
_CYRILLIC = "[а-яёєіїґў]+"
# What spreadsheets save in, likeliest first, with the letters that one language adds to a to z.
# Statistical detectors need more text than a list of file names has.
_CODE_PAGES = {
    code_page: re.compile(words)
    for code_page, words in {
        "windows-1252": "|".join(f"[a-z{letters}]+" for letters in _WESTERN),
        "windows-1251": _CYRILLIC,
        "windows-1250": "|".join(f"[a-z{letters}]+" for letters in _CENTRAL),
        "mac-roman": "|".join(f"[a-z{letters}]+" for letters in _WESTERN),
        "cp850": "|".join(f"[a-z{letters}]+" for letters in _WESTERN),
        "cp866": _CYRILLIC,
    }.items()
}
_PUNCTUATION = "\xa0’‘“”„–—…«»€£№°§·•©®™"
_WORD = re.compile(rf"[^\x00-@\[-`{{-\x7f{_PUNCTUATION}]+")


def decode(path: Path, data: bytes, encoding: str | None, note: Callable[[str], None]) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if b"\0" in data[:200] and not marked:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        return data.decode(chosen).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    where = f"{path}, line {line}"
    if marked or encoding:
        raise BadInput(f"{where}: This is not {chosen} text. Save the file again as CSV UTF-8.")
    has_utf8 = not data.decode(errors="ignore").isascii()
    code_page = _code_page_of(data)
    if code_page is None or (has_utf8 and re.search(rb"\xc3[\x80-\xbf]", data)):
        raise BadInput(
            f"{where}: This is not UTF-8, and its encoding cannot be told. "
            "Save the file as CSV UTF-8, or give --encoding."
        )
    text = data.decode(code_page)
    sample = re.search(r"\w*[^\x00-\x7f]\w*", text)
    assert sample is not None
    note(f'{path} is read as {code_page}. If "{sample[0]}" is wrong, give --encoding.')
    return text


def _code_page_of(data: bytes) -> str | None:
    """The first in which each word could be one of some language."""
    for code_page, language in _CODE_PAGES.items():
        with suppress(UnicodeDecodeError):
            text = data.decode(code_page)
            words = {match[0] for match in _WORD.finditer(text) if not match[0].isascii()}
            in_a_word = re.search(r"[a-zA-Z][‘“”„…«»€£№°§·•©®™][a-z]|£[a-z]{3}", text)
            if not in_a_word and all(_is_word(word, language) for word in words):
                return code_page
    return None


def _is_word(word: str, language: re.Pattern[str]) -> bool:
    if language.pattern == _CYRILLIC:  # one such letter among Latin ones is likelier an accent
        return all(len(run) > 1 or run == word for run in re.findall("[^a-zA-Z]+", word)) and bool(
            language.fullmatch(re.sub("[a-z]", "", word.lower()))
        )
    only_accents = len(word) > 2 and not re.search("[a-zA-Z]", word)
    odd_capital = any(
        a.islower() and b.isupper() and not b.isascii() and not c.islower()
        for a, b, c in zip(word, word[1:], word[2:] + " ", strict=False)
    )
    return bool(language.fullmatch(word.lower())) and not (only_accents or odd_capital)
