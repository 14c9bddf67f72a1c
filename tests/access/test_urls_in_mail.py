"""A signed URL survives the mail or chat that carries it."""

import subprocess
import sys
from urllib.parse import quote

from gateway.access.signing import Grant, Signer
from tests.access.support import SIGNING_KEY, visit
from tests.access.test_signed_urls import PDF, SETTINGS, two_shares
from tests.support.client import problem


def test_every_token_ends_in_a_letter_or_digit_and_opens_in_the_last_release(previous_source):
    signer = Signer(SIGNING_KEY)
    grants = [Grant("app", "ats", "a" * (n % 3), f"v1.{n}", "", 4e9) for n in range(1000)]
    tokens = [signer.seal(grant) for grant in grants]
    assert all(token[-1].isalnum() for token in tokens)
    assert [signer.open(token) for token in tokens] == grants
    script = (
        "import sys; from gateway.access.signing import Signer\n"
        f"print(len({{Signer({SIGNING_KEY!r}).open(token) for token in sys.stdin.read().split()}}))"
    )
    opened = subprocess.check_output(
        [sys.executable, "-c", script], input="\n".join(tokens), cwd=previous_source, text=True
    )
    assert int(opened) == len(grants)


async def test_a_url_works_with_the_punctuation_that_closes_its_sentence(start_one):
    api = await start_one("bullhorn", **SETTINGS)
    shared, _ = await two_shares(api)
    for ending in (".", ").", "%3E,", "%C2%BB", "!", "%20"):
        assert (await visit(api, shared, query=ending)).content == PDF
    for ending in ("x", ".x", "%0D%0A"):
        problem(await visit(api, shared, query=ending), 403, "forbidden")
    pasted = await api.get("/v1/shared/" + quote(shared["url"], safe=""))
    assert "last part of the URL" in problem(pasted, 404, "not_found")["detail"]
