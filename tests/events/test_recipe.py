"""The code in docs/guides/events.md that fills an index and then follows the feed."""

import asyncio
import re
from pathlib import Path

from tests.events.support import CANDIDATE, polls, reader_at_end, watching
from tests.support.client import ok, path_of

PAGE = Path(__file__).parents[2] / "docs/guides/events.md"


async def test_an_index_filled_while_files_change_ends_up_right(
    start_one, bullhorn, store, monkeypatch
):
    for number in range(6):
        bullhorn.add_file(f"Candidate/{number + 1}", "cv.txt", b"x")
    api = await start_one("bullhorn", watching("Candidate/*", interval=0.2), events={}, **store)
    await polls(api, count=1)
    listed = await api.items("bullhorn", "Candidate/*", limit=3)  # so that pages may be cached
    bullhorn.add_file("Candidate/49", "before.txt", b"x")
    await api.add("bullhorn", CANDIDATE, "ours.txt", b"x")
    await polls(api)

    async def change_files():
        ok(await api.delete(path_of(listed.pop(0))), 204)
        ok(await api.patch(path_of(listed[0]), json={"description": "changed"}))
        bullhorn.add_file("Candidate/50", "meanwhile.txt", b"x")

    def after_reply(reply):
        if reply.url.params.get("cursor") and reply.url.path.endswith("/attachments"):
            asyncio.run_coroutine_threadsafe(change_files(), loop).result()

    loop, recipe = asyncio.get_running_loop(), {}
    code = re.search(r"```python\n(import httpx.*?)```", PAGE.read_text(), re.DOTALL)[1]
    code = code.replace("http://127.0.0.1:8080", str(api.base_url).rstrip("/"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    exec(code.replace("limit=200", "limit=3"), recipe)
    with recipe["ats"] as client:
        client.event_hooks["response"].append(after_reply)
        cursor = await asyncio.to_thread(recipe["fill"])
        await change_files()
        await polls(api)
        end = (await reader_at_end(api, "bullhorn")).cursor
        while cursor != end:
            cursor = await asyncio.to_thread(recipe["follow"], cursor)

    assert {item["vendor_id"]: item["description"] for item in recipe["index"].values()} == {
        file.vendor_id: file.fields.get("description") or None
        for file in bullhorn.files()
        if file.parent.startswith("Candidate/")
    }
