"""Updates a file's metadata or content, and preserves everything else about it.

The entity route takes metadata alone, but a tenant may refuse or ignore it. The file route always
works, but it needs the content too, and it may reset fields that must then be restored.
"""

from contextlib import closing, suppress
from typing import Any

from msgspec.structs import replace

from adapters.bullhorn import wire
from adapters.bullhorn.files import Files
from adapters.bullhorn.private_files import PrivateFiles
from adapters.bullhorn.records import Records
from adapters.contract import Context
from adapters.errors import (
    GatewayError,
    NotFound,
    OutcomeUnknown,
    RateLimited,
    VendorError,
    VendorMisbehaved,
    VendorRejected,
)
from adapters.feature_detection import CircuitBreaker
from adapters.model import Attachment, Changes, Content, Presumed
from adapters.transport.call import vendor_status

_ENTITY_FIELDS = {"description": "description", "category": "type", "external_id": "externalID"}
_PRESERVED_FIELDS = ("externalID", "fileType", "distribution")


class Updater:
    def __init__(
        self, files: Files, records: Records, private: PrivateFiles, context: Context
    ) -> None:
        self._files = files
        self._records = records
        self._private = private
        self._spool = context.spool
        self._entity_route = CircuitBreaker()

    async def replace(self, current: Attachment, content_type: str, content: Content) -> Attachment:
        wanted = replace(current, content_type=content_type, size=content.size)
        await self._overwrite(current, wanted, content, allow_raw=True)
        stored = await self._restore_fields(wanted, await self._records.read_back(wanted))
        if stored.size not in (None, content.size) and stored.size in (0, current.size):
            await self._require_size(stored, content.size)
        return stored

    async def update(self, current: Attachment, changes: Changes) -> Attachment:
        """A file is made private before its other changes, and public after them."""
        given, stored = changes.given(), current
        private = given.pop("private", current.private)
        if private and not current.private and given.get("name", current.name) != current.name:
            await self._private.safe_extras(current)  # a refusal must come before any change
        try:
            if private and not current.private:
                stored = await self._records.set_private(current.ref, private=True)
            stored = await self._update_fields(stored, replace(stored, **given))
            if private is False and current.private:
                stored = await self._records.set_private(current.ref, private=False)
        except GatewayError as error:
            if stored == current or isinstance(error, OutcomeUnknown | NotFound):
                raise
            detail = f"Bullhorn made only a part of the change. {error.detail}"
            raise OutcomeUnknown(detail, error.vendor) from None
        return stored

    async def _update_fields(self, current: Attachment, wanted: Attachment) -> Attachment:
        asked = _differences(current, wanted)
        if not asked:
            return current
        if "name" in asked or not self._entity_route.allow_call():
            return await self._update_with_content(current, wanted)
        stored = await self._update_entity(current, wanted)
        if not isinstance(stored, Presumed) and not asked & _differences(stored, wanted):
            self._entity_route.record_success()
            return stored
        try:
            result = await self._update_with_content(current, wanted)
        except GatewayError as error:
            if stored == current or isinstance(error, OutcomeUnknown | NotFound):
                raise
            detail = "Bullhorn may have made the change, or a part of it. Look before you go on."
            raise OutcomeUnknown(detail, error.vendor) from None
        if not isinstance(stored, Presumed):
            self._entity_route.record_failure()
        return result

    async def _update_entity(self, current: Attachment, wanted: Attachment) -> Attachment:
        """Try the entity route, and return the file as it is afterwards."""
        fields = {
            _ENTITY_FIELDS[name]: getattr(wanted, name) or _blank(name)
            for name in _differences(current, wanted)
        }
        try:
            await self._records.edit(current.ref, fields)
        except wire.REFUSALS:
            return current
        except OutcomeUnknown as error:
            # A 500 or 501 is often just a refusal. After any other failure the write may still be
            # in progress.
            if vendor_status(error) not in (500, 501):
                raise
        return await self._records.read_back(wanted)

    async def _update_with_content(self, current: Attachment, wanted: Attachment) -> Attachment:
        # A truncated or unrelated reply fails as base64, so it is never written over the file.
        with closing(await self._files.download_base64(current)) as download:
            async with self._spool(download.chunks) as content:
                if current.size and not content.size:
                    raise VendorMisbehaved("Bullhorn sent no content, so the file was left alone.")
                await self._overwrite(current, wanted, content, allow_raw=False)
        stored = await self._restore_fields(wanted, await self._records.read_back(wanted))
        if ignored := _differences(current, wanted) - _differences(current, stored):
            names = ", ".join(f"`{name}`" for name in sorted(ignored))
            raise VendorRejected(f"Bullhorn accepted the update, but kept the old {names}.")
        return stored

    async def _overwrite(
        self, current: Attachment, wanted: Attachment, content: Content, *, allow_raw: bool
    ) -> None:
        if current.private and (extras := await self._private.safe_extras(current)) is not None:
            await self._files.overwrite_with(current, wanted, content, extras)
        else:
            await self._files.overwrite(current, wanted, content, allow_raw=allow_raw)

    async def _restore_fields(self, wanted: Attachment, stored: Attachment) -> Attachment:
        """Restore the fields that the file route has changed without being asked to."""
        if wanted.private and stored.private is False:
            self._private.reset_privacy_test()
        if wanted.private and (isinstance(stored, Presumed) or stored.private is False):
            stored = await self._try_edit(stored, {"isPrivate": True})
            if stored.private is False:
                raise OutcomeUnknown(
                    "Bullhorn made the change, but also made the file public, and may not have "
                    "undone that. Make sure in Bullhorn that it is private."
                )
        if (fields := _fields_to_restore(wanted, stored)) and self._entity_route.allow_call():
            return await self._try_edit(stored, fields)
        return stored

    async def _try_edit(self, file: Attachment, fields: dict[str, Any]) -> Attachment:
        with suppress(GatewayError):  # the write stands
            await self._records.edit(file.ref, fields)
            return await self._records.read_back(file)
        return file

    async def _require_size(self, file: Attachment, size: int) -> None:
        """Check the content's length by a download, since the listed size is the size on disk."""
        with suppress(VendorError, RateLimited, *wire.REFUSALS):
            with closing(await self._files.download_base64(file)) as download:
                length = sum([len(chunk) async for chunk in download.chunks])
            if length != size:
                raise OutcomeUnknown(
                    f"Bullhorn accepted the new content, but the file has {length} bytes, and "
                    f"not the {size} that were sent. Look at it before you go on."
                )


def _differences(one: Attachment, other: Attachment) -> set[str]:
    names = ("name", *_ENTITY_FIELDS)
    return {name for name in names if getattr(one, name) != getattr(other, name)}


def _blank(name: str) -> str:
    return wire.NO_EXTERNAL_ID if name == "external_id" else ""


def _fields_to_restore(wanted: Attachment, stored: Attachment) -> dict[str, Any]:
    """Return the earlier values of the preserved fields that Bullhorn has or may have changed."""
    earlier = {
        name: value for name, value in wanted.vendor_data.items() if name in _PRESERVED_FIELDS
    }
    if wanted.external_id is not None:
        earlier.pop("externalID", None)
    now = stored.vendor_data
    if isinstance(stored, Presumed):
        now = now | {"externalID": wire.NO_EXTERNAL_ID, "fileType": wire.FILE_TYPE}
    return {name: value for name, value in earlier.items() if (name, value) not in now.items()}
