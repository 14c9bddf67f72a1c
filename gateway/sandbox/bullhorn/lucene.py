"""The `query` parameter of `search`: Lucene's classic syntax, over fields split into words."""

import re
from collections import deque
from collections.abc import Callable
from fnmatch import fnmatchcase

from gateway.sandbox.base.replies import Refusal
from gateway.sandbox.bullhorn.errors import refusal
from gateway.sandbox.bullhorn.where import Condition

_TOKEN = re.compile(
    r'\s*(?:(?P<field>\w+):(?:"(?P<phrase>(?:[^"\\]|\\.)*)"|(?P<term>(?:[^\s()"\\:]|\\.)+))'
    r"|(?P<sign>[()]|(?:AND|OR|NOT)\b))"
)


def parse_lucene(text: str) -> Condition:
    tokens, position = deque[str | Condition](), 0
    while position < len(text.rstrip()):
        match = _TOKEN.match(text, position)
        if match is None:
            raise _bad_query(text)
        tokens.append(match["sign"] or _clause(match))
        position = match.end()

    def joined(sign: str, part: Callable[[], Condition]) -> Condition:
        parts = [part()]
        while tokens and tokens[0] == sign:
            tokens.popleft()
            parts.append(part())
        combine = all if sign == "AND" else any
        return lambda record: combine(each(record) for each in parts)

    def expression() -> Condition:
        return joined("OR", lambda: joined("AND", operand))

    def operand() -> Condition:
        token = tokens.popleft() if tokens else ""
        if not isinstance(token, str):
            return token
        if token == "NOT":
            negated = operand()
            return lambda record: not negated(record)
        if token == "(":
            inner = expression()
            if tokens and tokens.popleft() == ")":
                return inner
        raise _bad_query(text)

    condition = expression()
    if tokens:
        raise _bad_query(text)
    return condition


def _clause(match: re.Match[str]) -> Condition:
    """A phrase matches wherever its words follow each other. A bare term may have wildcards."""
    name, term = match["field"], match["term"]
    if term and re.search(r"(?<!\\)[*?]", term):
        pattern = term.lower()
        return lambda record: any(fnmatchcase(w, pattern) for w in _words(record.get(name)).split())
    phrase = _words(re.sub(r"\\(.)", r"\1", term or match["phrase"]))
    return lambda record: bool(phrase.strip()) and phrase in _words(record.get(name))


def _words(value: object) -> str:
    """Return the value's words in lower case, with a space on both sides of each."""
    text = "" if value is None else str(int(value) if isinstance(value, bool) else value)
    return " " + " ".join(re.findall(r"[^\W_]+", text.lower())) + " "


def _bad_query(text: str) -> Refusal:
    return refusal(400, f"Cannot parse '{text}'.", "errors.badQuery")
