"""Refuses an upload that is sure to fail, before its bytes are sent."""

from contextlib import aclosing

from adapters.errors import (
    AlreadyExists,
    GatewayError,
    OutcomeUnknown,
    VendorAuthFailed,
    VendorError,
)
from adapters.model import Search
from gateway.runtime.connection import Connection
from gateway.service.listing.read_your_writes import scan_vendor
from gateway.service.writing import fields
from gateway.service.writing.fields import Upload


def largest_file(connection: Connection) -> int:
    if connection.scanner is None:
        return connection.max_upload_size
    return min(connection.max_upload_size, connection.scanner.max_size)


def is_temporary(error: GatewayError) -> bool:
    """Whether the fault is not the upload's, so that it is worth keeping for another try."""
    return error.retryable or isinstance(error, VendorError | VendorAuthFailed | OutcomeUnknown)


async def preflight(connection: Connection, upload: Upload, size: int) -> None:
    """A vendor that is down refuses nothing: it may be back when the last byte is there."""
    try:
        limits = await fields.check_capacity(connection, upload.parent, size)
        fields.check_length("description", upload.description, limits.max_description_length)
        if upload.content_type:
            fields.accepted_type(limits, upload.content_type)
        await _check_destination(connection, upload)
    except GatewayError as error:
        if not is_temporary(error):
            raise


async def _check_destination(connection: Connection, upload: Upload) -> None:
    capabilities = connection.capabilities
    if capabilities.unique_names and upload.on_conflict != "rename":
        taken = await connection.adapter.find(upload.parent, upload.name or "")
        if taken and (upload.on_conflict == "fail" or taken.kind != "file"):
            raise AlreadyExists(
                "This name is taken in the folder. Choose another, or another `on_conflict`."
            )
    # A folder is made by the upload, and live limits have already shown their parent.
    if not capabilities.folders and not capabilities.checks_limits:
        search = Search(parents=(upload.parent,))
        async with aclosing(scan_vendor(connection, search, (), 1)) as rows:
            await anext(rows, None)
