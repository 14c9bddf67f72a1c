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


def max_file_size(connection: Connection) -> int:
    if connection.scanner is None:
        return connection.max_upload_size
    return min(connection.max_upload_size, connection.scanner.max_size)


def is_temporary(error: GatewayError) -> bool:
    """Return whether the upload is not at fault, and so is worth keeping for a retry."""
    return error.retryable or isinstance(error, VendorError | VendorAuthFailed | OutcomeUnknown)


async def preflight(connection: Connection, upload: Upload, size: int) -> None:
    """Raise if the upload cannot succeed. Ignore an outage, which may end before the last part."""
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
    # Check that the parent exists, unless the upload creates it or its limits were just read.
    if not capabilities.folders and not capabilities.checks_limits:
        search = Search(parents=(upload.parent,))
        async with aclosing(scan_vendor(connection, search, (), 1)) as rows:
            await anext(rows, None)
