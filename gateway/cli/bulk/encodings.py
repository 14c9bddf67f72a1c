"""Decodes a CSV file, and detects its encoding if it is not UTF-8."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gateway.cli.bulk.errors import InputError

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Each group holds the letters that one language adds to a-z. A word uses only one group.
_WESTERN = "àâæçéèêëîïôœùûüÿ äöüß áéíñóúü àèéìòù áàâãçéêíóôõú æøåé åäöé áðéíóúýþæö"
_CENTRAL = "áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž ąćęłńóśźż áéíóöőúüű ăâîşţ čćđšž äöüß"


def _latin_word(languages: str) -> re.Pattern[str]:
    """Return a pattern for a plausible word in one of these languages.

    A word of three or more letters needs an unaccented one. An accented capital may only start the
    word, unless the word is all capitals.
    """
    forms = "|".join(
        f"[{capitals}]?[a-zA-Z{letters}]*|[A-Zß{capitals}]+"
        for letters in languages.split()
        for capitals in [letters.replace("ß", "").upper()]
    )
    return re.compile(f"(?=.*[a-zA-Z]|..?$)({forms})")


# Code pages that spreadsheets use, likeliest first. A CSV has too little text for statistics.
_CODE_PAGES = {
    "windows-1252": _latin_word(_WESTERN),
    "windows-1251": re.compile("(CV)?[А-яЁёЄєІіЇїҐґЎў]+(CV)?"),
    "windows-1250": _latin_word(_CENTRAL),
    "mac-roman": _latin_word(_WESTERN),
    "cp850": _latin_word(_WESTERN),
}
_PUNCTUATION = "\xa0’‘“”„–—…«»€£№°§·•©®™"
_WORD = re.compile(rf"[^\x00-@\[-`{{-\x7f{_PUNCTUATION}]+")


def decode(path: Path, data: bytes, encoding: str | None, note: Callable[[str], None]) -> str:
    detected = next((name for mark, name in _BOMS.items() if data.startswith(mark)), None)
    if 4 * data[:200].count(0) > len(data[:200]) and not detected:  # UTF-16 without a mark
        detected = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    chosen = detected or encoding or "utf-8"
    try:
        return data.decode(chosen).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    where = f"{path}, line {line}"
    if detected or encoding:
        raise InputError(f"{where}: This is not {chosen} text. Save the file again as CSV UTF-8.")
    code_page = _code_page_of(data)
    if code_page is None:
        raise InputError(
            f"{where}: This is not UTF-8, and its encoding cannot be told. "
            "Save the file as CSV UTF-8, or give --encoding."
        )
    text = data.decode(code_page)
    sample = re.search(r"\w*[^\x00-\x7f]\w*", text)
    assert sample is not None
    note(f'{path} is read as {code_page}. If "{sample[0]}" is wrong, give --encoding.')
    return text


def _code_page_of(data: bytes) -> str | None:
    """Return the first code page in which every non-ASCII word is plausible."""
    for code_page, language in _CODE_PAGES.items():
        with suppress(UnicodeDecodeError):
            text = data.decode(code_page)
            words = {match[0] for match in _WORD.finditer(text) if not match[0].isascii()}
            misplaced = re.search(r"[a-zA-Z]‘|[a-zA-Z][“”„…«»€£№°§·•©®™][a-z]|£[a-z]{3}", text)
            if not misplaced and all(map(language.fullmatch, words)):
                return code_page
    return None
