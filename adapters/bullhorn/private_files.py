"""Stores private files, though Bullhorn makes every new file public.

A placeholder is stored first, made private and read back. Only then does it get the file's name
and bytes. Lists and reads leave placeholders out. A placeholder also shows whether the tenant keeps
a file private through an update.
"""

import secrets
from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing, suppress

from msgspec.structs import asdict, replace

from adapters.bullhorn import wire
from adapters.bullhorn.files import Files
from adapters.bullhorn.listing import Listing
from adapters.bullhorn.pages import MAX_COUNT
from adapters.bullhorn.records import Records
from adapters.errors import (
    GatewayError,
    InvalidRequest,
    NotFound,
    OutcomeUnknown,
    Unsupported,
    VendorError,
)
from adapters.feature_detection import ExpiringFlag
from adapters.ids import Ref
from adapters.model import Attachment, Content, NewFile, Presumed, Row
from adapters.names import split_extension
from adapters.transport.bodies import BytesContent
from adapters.transport.call import vendor_status

_NAME = "upload-in-progress-"
_EXTERNAL_ID = "attachment-gateway-placeholder"
_TEXT = b"This stands in for a private upload. If it is more than a day old, you can delete it.\n"


class PrivateFiles:
    def __init__(self, files: Files, records: Records, listing: Listing) -> None:
        self._files = files
        self._records = records
        self._listing = listing
        # The undocumented fields of the last test update that kept a placeholder private.
        self._safe_extras: Collection[str] = ()
        self._test_passed = ExpiringFlag()

    async def upload(self, file: NewFile, content: Content) -> Attachment:
        ref = await self._create_placeholder(file)
        try:
            placeholder = await self._records.set_private(ref, private=True)
            if not self._test_passed:
                placeholder = await self._test_update(placeholder)
        except GatewayError as error:
            await self._discard(ref)
            raise _nothing_stored(error) from None
        return await self._write_content(placeholder, file, content)

    async def safe_extras(self, file: Attachment) -> Collection[str] | None:
        """Return the undocumented fields with which a base64 update keeps a file private.

        They are tested on a placeholder. Return None if the tenant allows no such test, and raise
        Unsupported if the tenant fails it.
        """
        if not self._test_passed:
            ref = await self._create_placeholder(file)
            try:
                if (placeholder := await self._try_make_private(ref)) is None:
                    return None
                await self._test_update(placeholder)
            except GatewayError as error:
                raise _nothing_stored(error) from None
            finally:
                await self._discard(ref)
        return self._safe_extras

    def reset_privacy_test(self) -> None:
        """Discard the test's result, because the tenant has behaved differently since."""
        self._test_passed.clear()

    async def _try_make_private(self, ref: Ref) -> Attachment | None:
        for _ in range(2):  # a 500 is often a refusal, but may be transient, so try twice
            try:
                return await self._records.set_private(ref, private=True)
            except Unsupported:
                break
            except OutcomeUnknown as error:
                if vendor_status(error) not in (500, 501):
                    raise
        return None

    async def _create_placeholder(self, file: NewFile | Attachment) -> Ref:
        name, content_type = _placeholder_name(file.name), file.content_type or "text/plain"
        placeholder = NewFile(
            parent=file.parent, name=name, content_type=content_type, external_id=_EXTERNAL_ID
        )
        try:
            return Ref(file.parent, str(await self._files.create(placeholder, BytesContent(_TEXT))))
        except OutcomeUnknown as error:
            rows = self._listing.scan([wire.Entity.parse(file.parent)], (), MAX_COUNT)
            with suppress(GatewayError):
                created = [row.attachment async for row in rows if row.attachment.name == name]
                for each in created:
                    await self._discard(each.ref)
            raise _nothing_stored(error) from None

    async def _test_update(self, placeholder: Attachment) -> Attachment:
        """Check on the placeholder that an update with content leaves a file private."""
        renamed = replace(placeholder, name=_placeholder_name(placeholder.name))
        content = BytesContent(_TEXT)
        extras = await self._files.overwrite(placeholder, renamed, content, allow_raw=False)
        stored = await self._records.get(placeholder.ref)
        if not stored.private or stored.name != renamed.name:
            raise _privacy_not_kept()
        self._safe_extras = extras
        self._test_passed.set()
        return stored

    async def _write_content(
        self, placeholder: Attachment, file: NewFile, content: Content
    ) -> Attachment:
        ref = placeholder.ref
        wanted = replace(placeholder, size=content.size, **file.metadata())
        try:
            await self._files.overwrite_with(placeholder, wanted, content, self._safe_extras)
        except OutcomeUnknown as error:
            stored = await self._read_back(wanted)
            if isinstance(stored, Presumed):
                raise
            if is_placeholder(stored):  # deleting it also hides an update that is applied late
                raise (_nothing_stored(error) if await self._discard(ref) else error) from None
        except GatewayError:
            await self._discard(ref)
            raise
        else:
            stored = await self._read_back(wanted)
        if stored.private and not is_placeholder(stored):
            return stored
        self.reset_privacy_test()
        with suppress(GatewayError):
            await self._records.set_private(ref, private=True)
        if not await self._discard(ref):
            raise OutcomeUnknown(f"Bullhorn's file {ref.key} may be public. Delete it there.")
        raise _privacy_not_kept()

    async def _read_back(self, written: Attachment) -> Attachment:
        try:
            return await self._records.get(written.ref)
        except NotFound:  # Bullhorn may accept content for a deleted record
            await self._discard(written.ref)
            raise VendorError(
                "The upload's placeholder was deleted at Bullhorn. Try again."
            ) from None
        except GatewayError:
            return Presumed(**asdict(written))  # the write stands

    async def _discard(self, ref: Ref) -> bool:
        with suppress(GatewayError):
            await self._files.delete(ref)
            return True
        return False


def is_placeholder(file: Attachment) -> bool:
    return file.external_id == _EXTERNAL_ID and file.name.startswith(_NAME)


def check_external_id(external_id: object) -> None:
    """Refuse the placeholders' `external_id`, which could hide a file from lists and erasure."""
    if external_id == _EXTERNAL_ID:
        raise InvalidRequest(f"The `external_id` {_EXTERNAL_ID} is reserved for the gateway.")


async def without_placeholders(rows: AsyncGenerator[Row, None]) -> AsyncGenerator[Row, None]:
    async with aclosing(rows):
        async for row in rows:
            if not is_placeholder(row.attachment):
                yield row


def _placeholder_name(name: str) -> str:
    """Keep the file's extension, since Bullhorn may refuse it or keep it through a rename."""
    return _NAME + secrets.token_hex(6) + split_extension(name)[1]


def _nothing_stored(error: GatewayError) -> GatewayError:
    """Turn an unknown outcome into a plain failure, when only a placeholder can be affected."""
    if not isinstance(error, OutcomeUnknown):
        return error
    return VendorError("Bullhorn failed, and the file was not stored. Try again.", error.vendor)


def _privacy_not_kept() -> Unsupported:
    return Unsupported(
        "This Bullhorn tenant does not keep a file `private` when it gets its content, which a "
        "rename also sends. So no file was stored or changed."
    )
