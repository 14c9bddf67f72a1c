import pytest

from tests.conformance.stage import INVALID, NOT_READY, image, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop

DESCRIBING_HEADERS = ("content-type", "content-length", "content-disposition", "accept-ranges")


@pytest.fixture(params=["ignores-range", "honours-range", "sends-no-length"])
def any_delivery(request, scratch):
    scratch.simulator.switches.honour_range = request.param == "honours-range"
    scratch.simulator.switches.send_content_length = request.param != "sends-no-length"


async def test_a_download_has_the_bytes_and_safe_headers(scratch):
    data = image(200)
    reply = await scratch.download(await scratch.planted("scan.png", data))
    assert (reply.status_code, reply.content) == (200, data)
    assert reply.headers["content-type"] == "image/png"
    assert reply.headers["content-length"] == str(len(data))
    assert reply.headers["content-disposition"].startswith("attachment; filename=")
    assert reply.headers["x-content-type-options"] == "nosniff"


@pytest.mark.usefixtures("any_delivery")
async def test_a_range_gives_exactly_its_bytes(scratch):
    data = image(320)
    file, size = await scratch.planted("scan.png", data), len(data)
    for wanted, first, last in [
        ("0-0", 0, 0),
        ("10-270000", 10, 270_000),
        ("270000-", 270_000, size - 1),
        ("-7", size - 7, size - 1),
        (f"{size - 1}-{size + 99}", size - 1, size - 1),
        (f"-{size + 99}", 0, size - 1),
    ]:
        reply = await scratch.download(file, {"Range": f"bytes={wanted}"})
        assert reply.status_code == 206, wanted
        assert reply.headers["content-range"] == f"bytes {first}-{last}/{size}"
        assert reply.content == data[first : last + 1], wanted


@pytest.mark.usefixtures("any_delivery")
async def test_a_range_outside_the_file_is_refused_with_the_size(scratch):
    data = image()
    file = await scratch.planted("scan.png", data)
    for wanted in (f"{len(data)}-", "-0"):
        reply = await scratch.download(file, {"Range": f"bytes={wanted}"})
        problem(reply, 416, "range_not_satisfiable")
        assert reply.headers["content-range"] == f"bytes */{len(data)}"


async def test_anything_but_a_single_range_gives_the_whole_file(scratch):
    data = image()
    file = await scratch.planted("scan.png", data)
    for wanted in ("bytes=0-1,5-6", "bytes=9-2", "lines=1-2", "bytes=x"):
        assert await scratch.api.content(file, {"Range": wanted}) == data


async def test_head_gives_the_headers_of_a_download(scratch):
    file = await scratch.planted("Résumé.png")
    head, whole = await scratch.download(file, method="HEAD"), await scratch.download(file)
    assert (head.status_code, head.content) == (200, b"")
    for name in DESCRIBING_HEADERS:
        assert head.headers[name] == whole.headers[name]


@pytest.mark.parametrize(
    ("name", "disposition"),
    [("scan.png", "inline"), ("page.html", "attachment"), ("drawing.svg", "attachment")],
)
async def test_only_passive_content_is_shown_inline(scratch, name, disposition):
    data = image() if name.endswith(".png") else b"<svg><script>alert(1)</script></svg>"
    reply = await scratch.download(await scratch.planted(name, data), disposition="inline")
    if name.endswith(".html") and not scratch.keeps_names:
        problem(reply, 502, "vendor_error")  # an image host that sends HTML sends an error page
    else:
        assert reply.headers["content-disposition"].startswith(f"{disposition};")


async def test_each_rendition_is_its_own_and_the_first_is_the_default(scratch):
    file = await scratch.planted()
    if not scratch.can.renditions:
        await scratch.refuses(scratch.download(file, rendition="small"))
        return
    contents = [await scratch.api.content(file, rendition=each) for each in scratch.can.renditions]
    assert len(set(contents)) == len(contents)
    assert await scratch.api.content(file) == contents[0]
    await scratch.refuses(scratch.download(file, rendition="original"), INVALID)


@pytest.mark.parametrize(("state", "retryable"), [("processing", True), ("failed", False)])
async def test_an_unprocessed_file_has_no_content(scratch, state, retryable):
    file = await scratch.planted(state=state)
    assert ok(await scratch.get(file))["status"] == (state if scratch.can.processing else "ready")
    if scratch.can.processing:
        assert problem(await scratch.download(file), *NOT_READY)["retryable"] == retryable
