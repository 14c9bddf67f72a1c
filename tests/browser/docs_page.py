"""The docs page, as a person works it."""

import json
from pathlib import Path


class DocsPage:
    def __init__(self, page):
        self.page = page

    async def authorize(self, key):
        await self.page.get_by_role("button", name="Authorize", exact=True).click()
        dialog = self.page.locator(".modal-ux")
        await dialog.get_by_role("textbox").fill(key)
        await dialog.get_by_role("button", name="Apply credentials").click()
        await dialog.get_by_role("button", name="Close").click()

    async def open(self, operation_id, **parameters):
        """Unfold an operation, and type over the examples."""
        block = self.page.locator(f".opblock[id$='-{operation_id}']")
        if "is-open" not in await block.get_attribute("class"):
            await block.locator(".opblock-summary-control").click()
        await block.get_by_role("button", name="Execute").wait_for()
        form = OperationForm(block)
        for name, value in parameters.items():
            await form.fill(name, value)
        return form


class OperationForm:
    def __init__(self, block):
        self.block = block
        self._reply = block.locator(".live-responses-table tbody")

    async def fold(self):
        await self.block.locator(".opblock-summary-control").click()

    async def fill(self, name, value):
        field = self.block.locator(f"tr[data-param-name='{name}'] input")
        if name == "body":
            field, value = self.block.locator("textarea.body-param__text"), json.dumps(value)
        await field.fill(value)
        await field.blur()  # the page takes a value at once only when its field is left

    async def choose_media_type(self, media_type):
        await self.block.get_by_label("Request content type").select_option(media_type)

    async def pick_file(self, name, data, media_type="application/octet-stream"):
        async with self.block.page.expect_file_chooser() as opening:
            await self.block.locator("input[type=file]").click()
        chooser = await opening.value
        await chooser.set_files({"name": name, "mimeType": media_type, "buffer": data})

    async def execute(self, status):
        """Press Execute, and wait until the page shows this status."""
        if await self._reply.count():
            await self.block.get_by_role("button", name="Clear").click()
            await self._reply.wait_for(state="detached")
        await self.press("Execute")
        await self.shows(status)

    async def press(self, name):
        await self.block.get_by_role("button", name=name).click()

    async def shows(self, status):
        shown = self._reply.locator(".response-col_status")
        await shown.wait_for()
        assert await shown.inner_text() == str(status), await self._reply.inner_text()

    async def json(self):
        return json.loads(await self._reply.locator(".highlight-code pre").inner_text())

    async def save_file(self):
        """Follow the reply's link, and return the saved file's name and bytes."""
        link = self._reply.get_by_role("link", name="Download file")
        async with self.block.page.expect_download() as starting:
            await link.click()
        download = await starting.value
        return download.suggested_filename, Path(await download.path()).read_bytes()
