"""Finds out from the vendor whether it has a file whose upload got no usable reply."""

import hashlib
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from msgspec import Struct

from adapters.errors import NotFound, OutcomeUnknown
from adapters.model import Attachment, Search
from adapters.names import is_numbered_from, numbered
from gateway.runtime.connection import Connection
from gateway.service.downloads import open_file
from gateway.service.listing.read_your_writes import scan_vendor
from gateway.service.uploads import OPTIONAL_FIELDS, Upload
from gateway.service.writing.locking import lock_attachment
from gateway.service.writing.post_write_hooks import post_write_hooks

_PAGE_SIZE = 200
_PROXY_FAILURES = (502, 504)


class Sent(Struct, kw_only=True):
    """What a file can be known by. It is part of a receipt, so new fields need defaults."""

    name: str
    size: int
    sha256: str
    earlier_ids: tuple[str, ...] = ()


async def earlier_ids(connection: Connection, parent: str) -> tuple[str, ...]:
    """A vendor that keeps neither a file's name nor its bytes leaves only these to go by."""
    if _keeps_originals(connection):
        return ()
    return tuple([file.id async for file in _files_in(connection, parent)])


def is_vendors_last_word(connection: Connection, error: OutcomeUnknown) -> bool:
    """Whether the vendor has ended its work on the upload, and a look would show what it did."""
    status = error.vendor.status if error.vendor else 0
    shows_at_once = connection.capabilities.unique_names or not connection.adapter.index_may_lag
    return status >= 500 and status not in _PROXY_FAILURES and shows_at_once


async def find_sent(connection: Connection, upload: Upload, sent: Sent) -> Attachment | None:
    """None if the vendor does not have the file now. Raises if that cannot be told."""
    if not _keeps_originals(connection):
        if set(await earlier_ids(connection, upload.parent)) - set(sent.earlier_ids):
            raise OutcomeUnknown(
                "An earlier try may have been stored: the parent has a new file, and this vendor "
                "does not show which it is. List the parent to see."
            )
        return None
    async with aclosing(_namesakes(connection, upload, sent.name)) as files:
        async for file in files:
            fits = _fits(connection, file, upload, sent)
            if fits and await _sha256_of(connection, file) == sent.sha256:
                return file
    return None


async def announce(connection: Connection, file: Attachment) -> None:
    """Tell the cache and the feed, as the upload would have."""
    async with (
        lock_attachment(connection, file.ref),
        post_write_hooks(connection, file.ref) as done,
    ):
        done.created(file)


def _keeps_originals(connection: Connection) -> bool:
    return "name" in connection.capabilities.upload_fields


def _fits(connection: Connection, file: Attachment, upload: Upload, sent: Sent) -> bool:
    given = {field: value for field in OPTIONAL_FIELDS if (value := getattr(upload, field))}
    return (
        file.kind == "file"
        and (file.size in (None, sent.size) or not connection.adapter.sizes_are_exact)
        and all(_is_same_text(getattr(file, field), value) for field, value in given.items())
    )


def _is_same_text(stored: str | None, given: str) -> bool:
    return stored is None or stored.split() == given.split()  # a vendor may trim it


async def _namesakes(
    connection: Connection, upload: Upload, name: str
) -> AsyncGenerator[Attachment, None]:
    if not connection.capabilities.unique_names:
        async with aclosing(_files_in(connection, upload.parent)) as files:
            async for file in files:
                if file.name.strip() == name.strip():
                    yield file
        return
    seen = set[str]()
    number, candidate = 1, name
    while found := await connection.adapter.find(upload.parent, candidate):
        yield found
        if upload.on_conflict != "rename":
            return
        seen.add(found.id)
        number += 1
        candidate = numbered(name, number)
    if upload.on_conflict == "rename":  # a name before the file's own may be free by now
        async with aclosing(_files_in(connection, upload.parent)) as files:
            async for file in files:
                if file.id not in seen and is_numbered_from(file.name, name):
                    yield file


async def _files_in(connection: Connection, parent: str) -> AsyncGenerator[Attachment, None]:
    async with aclosing(scan_vendor(connection, Search(parents=(parent,)), (), _PAGE_SIZE)) as rows:
        async for row in rows:
            yield row.attachment


async def _sha256_of(connection: Connection, file: Attachment) -> str | None:
    with suppress(NotFound):
        sha256 = hashlib.sha256()
        async with open_file(connection, file, None, None) as opened:
            async for chunk in opened.chunks:
                sha256.update(chunk)
        return sha256.hexdigest()
    return None
