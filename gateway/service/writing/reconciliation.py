"""Finds out whether the vendor has a file whose upload got no usable reply.

A file with the same name and bytes is no proof, since the parent may have had one before.
"""

import hashlib
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from datetime import datetime

from msgspec import Struct

from adapters.errors import NotFound, OutcomeUnknown
from adapters.model import Attachment, Search
from adapters.names import composed, is_numbered_from
from gateway.runtime.connection import Connection
from gateway.service.downloads import open_file
from gateway.service.event_publishing import was_published
from gateway.service.listing.read_your_writes import scan_vendor
from gateway.service.writing.fields import OPTIONAL_FIELDS, Upload
from gateway.service.writing.locking import lock_attachment
from gateway.service.writing.post_write_hooks import post_write_hooks
from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.digests import digest

_PAGE_SIZE = 200
_PROXY_FAILURES = (502, 504)
_CLOCK_TOLERANCE = 600  # seconds by which a vendor's clock may be behind


class SentFile(Struct, kw_only=True):
    """Identifies a file that was sent to the vendor. It is stored, so new fields need defaults."""

    name: str
    size: int
    sha256: str
    earlier_ids: tuple[str, ...] = ()  # older files that could be mistaken for this one
    listed: bool = True  # whether the parent was listed for `earlier_ids`
    replaces: bool = False
    private: bool = False
    parent: str = ""
    connection: str = ""  # with `tenant`, lets an erasure find the record
    tenant: str = ""
    sent_at: float | None = None  # if None, `name` is the name before any renaming


class Reconciliation:
    """Recovers one upload or new folder. `to_result` turns its attachment into the result."""

    def __init__(
        self,
        connection: Connection,
        upload: Upload,
        to_result: Callable[[Attachment], Attachment] = lambda attachment: attachment,
    ) -> None:
        # The vendor may still apply a write for this long after it was sent.
        self.max_write_delay = 2 * connection.vendor_timeout
        self._connection = connection
        self._upload = upload
        self._to_result = to_result

    def is_final(self, error: OutcomeUnknown) -> bool:
        """Return whether the vendor is done with the write, so that a read shows its effect."""
        connection, status = self._connection, error.vendor.status if error.vendor else 0
        shows_at_once = connection.capabilities.unique_names or not connection.adapter.index_may_lag
        return status >= 500 and status not in _PROXY_FAILURES and shows_at_once

    async def recover(self, sent: SentFile, attempt: str) -> Attachment | None:
        """Find the file, and run the post-write hooks that its upload missed.

        Return None if the vendor does not have the file now. Raise if that cannot be known.
        """
        connection, file = self._connection, await self._find(sent, attempt)
        if file is None:
            return None
        async with lock_attachment(connection, file.ref):
            # Publish no event if a watch has already reported the file, or if it is gone again.
            new_size = sent.size if sent.replaces else None
            if not await was_published(connection, file.ref, sent.sent_at, new_size):
                with suppress(NotFound):
                    current = file if file.ref.is_folder else await connection.adapter.get(file.ref)
                    async with post_write_hooks(connection, file.ref) as report:
                        (report.replaced if sent.replaces else report.created)(current)
        await record_origin(connection, file, attempt)
        return self._to_result(file)

    async def _find(self, sent: SentFile, attempt: str) -> Attachment | None:
        connection = self._connection
        if sent.name.endswith("/"):
            found = await connection.adapter.find(self._upload.parent, sent.name.removesuffix("/"))
            return found if found and found.kind == "folder" else None
        if not _keeps_originals(connection):
            if not sent.listed or set(
                await earlier_ids(connection, self._upload.parent, sent.name)
            ) - set(sent.earlier_ids):
                raise OutcomeUnknown(
                    "An earlier attempt may have been stored, and this vendor does not show "
                    "which file it would be. List the parent to see."
                )
            return None
        for file in await self._candidates(sent):
            if (
                self._matches(file, sent)
                and await _origin_of(connection, file) in (None, attempt)
                and await _sha256_of(connection, file) == sent.sha256
            ):
                return file
        return None

    async def _candidates(self, sent: SentFile) -> list[Attachment]:
        """Return the files that have the sent name, the most likely one first."""
        connection, upload = self._connection, self._upload
        if not connection.capabilities.unique_names:
            files = await _files_named(connection, upload.parent, sent.name)
            return sorted(files, key=lambda file: file.created_at or "")[::-1]
        found = await connection.adapter.find(upload.parent, sent.name)
        files = [found] if found else []
        if sent.sent_at is None and upload.on_conflict == "rename":
            listed = _files_in(connection, upload.parent)
            files += [file async for file in listed if is_numbered_from(file.name, sent.name)]
        return files

    def _matches(self, file: Attachment, sent: SentFile) -> bool:
        upload, exact_size = self._upload, self._connection.adapter.sizes_are_exact
        given = {field: value for field in OPTIONAL_FIELDS if (value := getattr(upload, field))}
        return (
            file.kind == "file"
            and (file.private or not sent.private)
            and file.id not in sent.earlier_ids
            and (sent.listed or not _is_older(file, sent))
            and (file.size in (None, sent.size) or not exact_size)
            and all(_is_same_text(getattr(file, field), value) for field, value in given.items())
        )


async def earlier_ids(connection: Connection, parent: str, name: str) -> tuple[str, ...]:
    """Return the ids of files that could be mistaken for an upload, where names can repeat."""
    return tuple(file.id for file in await _files_named(connection, parent, name))


def sent_folder(connection: Connection, parent: str, name: str) -> SentFile:
    return SentFile(
        name=f"{name}/",
        size=0,
        sha256="",
        parent=parent,
        connection=connection.name,
        tenant=connection.tenant,
        sent_at=connection.store.now(),
    )


async def record_origin(connection: Connection, file: Attachment, attempt: str) -> None:
    """Record which attempt made a file, so that reconciliation cannot give it to another one.

    The record is needed only until the file is old enough for its date to rule it out.
    """
    if _needs_origins(connection):
        with suppress(StoreUnavailable):
            key, ttl = _origin_key(connection, file), 2 * _CLOCK_TOLERANCE
            await connection.store.put(key, attempt.encode(), ttl, evictable=True)


async def _origin_of(connection: Connection, file: Attachment) -> str | None:
    if not _needs_origins(connection):
        return None
    [attempt] = await connection.store.get([_origin_key(connection, file)])
    return None if attempt is None else attempt.decode()


def _needs_origins(connection: Connection) -> bool:
    return _keeps_originals(connection) and not connection.capabilities.unique_names


def _keeps_originals(connection: Connection) -> bool:
    return "name" in connection.capabilities.upload_fields


async def _files_named(connection: Connection, parent: str, name: str) -> list[Attachment]:
    """Return the parent's files of this name, or all of them if the vendor keeps no names."""
    files, wanted = _files_in(connection, parent), composed(name.strip())
    any_name = not _keeps_originals(connection)
    return [file async for file in files if any_name or composed(file.name.strip()) == wanted]


async def _files_in(connection: Connection, parent: str) -> AsyncGenerator[Attachment, None]:
    async with aclosing(scan_vendor(connection, Search(parents=(parent,)), (), _PAGE_SIZE)) as rows:
        async for row in rows:
            yield row.attachment


def _origin_key(connection: Connection, file: Attachment) -> str:
    return make_key(connection.name, "origin1", digest(file.id))


def _is_older(file: Attachment, sent: SentFile) -> bool:
    if file.created_at is None or sent.sent_at is None:
        return False
    return datetime.fromisoformat(file.created_at).timestamp() < sent.sent_at - _CLOCK_TOLERANCE


def _is_same_text(stored: str | None, given: str) -> bool:
    return stored is None or stored.split() == given.split()  # a vendor may trim it


async def _sha256_of(connection: Connection, file: Attachment) -> str | None:
    with suppress(NotFound):
        sha256 = hashlib.sha256()
        async with open_file(connection, file, None, None) as opened:
            async for chunk in opened.chunks:
                sha256.update(chunk)
        return sha256.hexdigest()
    return None
