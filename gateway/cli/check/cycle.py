"""`check --write`: uploads a test file, runs each operation on it, and deletes it."""

import secrets
from collections.abc import Awaitable, Callable
from contextlib import aclosing

from adapters.errors import GatewayError, NotFound, OutcomeUnknown, Unsupported, VendorMisbehaved
from adapters.model import Attachment, ByteRange, Changes, Search
from gateway.cli.check.report import Finding, Report, failure
from gateway.runtime.connection import Connection
from gateway.sandbox.samples import sample_png
from gateway.service import downloads, edits, uploads
from gateway.service.listing.paging import MAX_LIMIT
from gateway.transfer import media_types
from gateway.transfer.content import UploadSource

_IMAGE_SIDE = 600  # pixels; an image suits every vendor, and one may refuse a tiny one
_PROCESSING_SECONDS = 60
_RANGE = ByteRange(10, 99)


class WriteCycle:
    _file: Attachment

    def __init__(
        self, connection: Connection, parent: str, private: tuple[str, ...], report: Report
    ) -> None:
        self._connection = connection
        self._capabilities = connection.capabilities
        self._parent = parent
        self._private = (*private, parent.strip("/"))
        self._report = report
        self._name_prefix = f"gateway-check-{secrets.token_hex(4)}"
        self._name = f"{self._name_prefix} проверка é 检查.png"
        self._data = sample_png(_IMAGE_SIDE, _IMAGE_SIDE, 1)
        self._stored = False

    async def run(self) -> None:
        try:
            if await self._step("upload", self._upload):
                await self._step("list", self._list)
                await self._step("download", self._download)
                await self._step("range", self._range)
                await self._step("update", self._update)
                await self._step("replace", self._replace)
                await self._step("private", self._upload_private)
        finally:
            if self._stored and not await self._step("delete", self._delete):
                advice = f"Remove the test file by hand: its vendor id is {self._file.vendor_id}."
                self._report.add(Finding("FAIL", f"{self._connection.name} clean-up", advice))

    async def _step(self, name: str, work: Callable[[], Awaitable[str]]) -> bool:
        subject = f"{self._connection.name} {name}"
        try:
            finding = Finding("ok", subject, await work())
        except Unsupported as error:
            finding = Finding("skip", subject, error.detail)
        except GatewayError as error:
            finding = failure(subject, error, self._private)
        self._report.add(finding)
        return finding.verdict == "ok"

    async def _upload(self) -> str:
        upload = uploads.Upload(parent=self._parent, name=self._name, wait=_PROCESSING_SECONDS)
        upload = uploads.check_upload(self._connection, upload)
        self._parent = upload.parent
        try:
            self._file = await uploads.store_file(
                self._connection, upload, UploadSource.of(self._data)
            )
        except OutcomeUnknown:
            await self._find_own_file()
            raise
        self._stored = True
        self._file.require_ready()
        if "name" not in self._capabilities.upload_fields:
            return f"stored {len(self._data)} bytes; the vendor keeps no names"
        _expect(self._file.name == self._name, "The vendor changed the non-ASCII name.")
        return f"stored {len(self._data)} bytes under a non-ASCII name"

    async def _list(self) -> str:
        listed = [item.id for item in await self._siblings()]
        _expect(listed.count(self._file.id) == 1, "The parent does not list the file exactly once.")
        return "the parent lists the file"

    async def _download(self) -> str:
        data = await self._read()
        if self._capabilities.renditions:
            _expect(media_types.detect("", data).startswith("image/"), "The download is no image.")
            return "got an image; the vendor keeps no original to compare with"
        _expect(data == self._data, "The downloaded bytes differ from the uploaded ones.")
        return "the bytes are the same"

    async def _range(self) -> str:
        whole = await self._read()
        offsets = _RANGE.within(len(whole))
        same = await self._read(_RANGE) == whole[offsets.start : offsets.stop]
        _expect(same, "The range differs from that part of the whole file.")
        return "the range is right"

    async def _update(self) -> str:
        field = "name" if "name" in self._capabilities.update_fields else "description"
        value, before = f"{self._name_prefix} изменён.png", await self._read()
        changes = Changes(name=value) if field == "name" else Changes(description=value)
        self._file = await edits.update(self._connection, self._file.ref, changes)
        stored = await self._connection.adapter.get(self._file.ref)
        _expect(getattr(stored, field) == value, f"The new {field} was not kept.")
        _expect(await self._read() == before, "The update changed the content.")
        return f"changed the {field}; the content is kept"

    async def _replace(self) -> str:
        data, name = sample_png(_IMAGE_SIDE, _IMAGE_SIDE, 2), self._file.name
        self._file = await uploads.replace_content(
            self._connection, self._file.ref, None, UploadSource.of(data)
        )
        _expect(await self._read() == data, "The new content was not kept.")
        _expect(self._file.name == name, "Replacing the content changed the name.")
        return "replaced the content; the name is kept"

    async def _upload_private(self) -> str:
        upload = uploads.Upload(parent=self._parent, name=f"private-{self._name}", private=True)
        file = await uploads.store_file(self._connection, upload, UploadSource.of(self._data))
        try:
            await edits.delete(self._connection, file.ref, force=False, recursive=False)
        except GatewayError as error:
            advice = f"Remove the private test file by hand: its vendor id is {file.vendor_id}."
            raise VendorMisbehaved(advice, error.vendor) from None
        return "the tenant supports private files"

    async def _delete(self) -> str:
        try:
            await self._connection.adapter.get(self._file.ref)
        except NotFound:  # a rename that seemed to fail may have given it another id
            await self._find_own_file()
        await edits.delete(self._connection, self._file.ref, force=False, recursive=False)
        listed = [item.id for item in await self._siblings()]
        _expect(self._file.id not in listed, "The parent still lists the deleted file.")
        return "the test file is gone"

    async def _find_own_file(self) -> None:
        for item in await self._siblings():
            if item.name.startswith(self._name_prefix):
                self._file, self._stored = item, True

    async def _siblings(self) -> list[Attachment]:
        scan = self._connection.adapter.scan(Search(parents=(self._parent,)), (), MAX_LIMIT)
        async with aclosing(scan) as rows:
            return [row.attachment async for row in rows]

    async def _read(self, span: ByteRange | None = None) -> bytes:
        async with downloads.open_file(self._connection, self._file, None, span) as opened:
            return b"".join([chunk async for chunk in opened.chunks])


def _expect(condition: bool, message: str) -> None:
    if not condition:
        raise VendorMisbehaved(message)
