"""A page on another origin reads a shared URL."""

from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.access.support import revoke, share

FETCH = """async ([url, options]) => {
    const reply = await fetch(url, options).catch(() => null);
    return reply && {
        status: reply.status, text: await reply.text(), ...Object.fromEntries(reply.headers)
    };
}"""


async def blank(_):
    return web.Response(text="<title>Portal</title>", content_type="text/html")


async def test_a_page_reads_a_range_the_name_and_a_refusal(api, browser_page):
    shared = await share(api, await api.add("bullhorn", "Candidate/123", "Zoë.txt", b"0123456789"))

    def fetch(url=shared["url"], **options):
        return browser_page.evaluate(FETCH, [url, options])

    async with RawTestServer(blank) as portal:
        await browser_page.goto(str(portal.make_url("/")))
        # A range from the end needs a preflight.
        for span, text, part in (("2-4", "234", "2-4"), ("-3", "789", "7-9")):
            reply = await fetch(headers={"Range": f"bytes={span}"})
            assert (reply["status"], reply["text"]) == (206, text)
            assert reply["content-range"] == f"bytes {part}/10"
            assert "Zo%C3%AB.txt" in reply["content-disposition"]
        assert await fetch(credentials="include") is None
        assert await fetch(str(api.base_url.join("/v1/connections"))) is None
        await revoke(api, shared)
        refusal = await fetch(headers={"Range": "bytes=-3"})
        assert (refusal["status"], "revoked" in refusal["text"]) == (403, True)
