"""Finds out from the vendor whether it has a file whose upload got no usable reply.

A file of the same name and bytes is not proof by itself, since the parent may have had one before.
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
from gateway.service.announcing import was_announced
from gateway.service.downloads import open_file
from gateway.service.listing.read_your_writes import scan_vendor
from gateway.service.writing.fields import OPTIONAL_FIELDS, Upload
from gateway.service.writing.locking import lock_attachment
from gateway.service.writing.post_write_hooks import post_write_hooks
from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.digests import digest

_PAGE_SIZE = 200
_PROXY_FAILURES = (502, 504)
_CLOCK_TOLERANCE = 600  # seconds by which a vendor's clock may be behind


class Sent(Struct, kw_only=True):
    """What identifies a file that was sent. It is stored, so new fields need defaults."""

    name: str
    size: int
    sha256: str
    earlier_ids: tuple[str, ...] = ()  # files of the parent that could be mistaken for it
    listed: bool = True  # whether the parent was listed for `earlier_ids`
    replaces: bool = False
    private: bool = False
    parent: str = ""
    connection: str = ""  # with `tenant`, whose parent it is
    tenant: str = ""
    sent_at: float | None = None  # without it, `name` is the one before any renaming


class Reconciliation:
    """Of one upload or new folder. `present` turns its attachment into the request's result."""

    def __init__(
        self,
        connection: Connection,
        upload: Upload,
        present: Callable[[Attachment], Attachment] = lambda attachment: attachment,
    ) -> None:
        self.vendor_delay = 2 * connection.vendor_timeout  # until a lost write may still land
        self._connection = connection
        self._upload = upload
        self._present = present

    def is_final(self, error: OutcomeUnknown) -> bool:
        """Whether the vendor has ended its work on the write, and a read would show the result."""
        connection, status = self._connection, error.vendor.status if error.vendor else 0
        shows_at_once = connection.capabilities.unique_names or not connection.adapter.index_may_lag
        return status >= 500 and status not in _PROXY_FAILURES and shows_at_once

    async def recover(self, sent: Sent, attempt: str) -> Attachment | None:
        """Find the file, and run the post-write hooks that its upload missed.

        None if the vendor does not have it now. Raises if that cannot be known.
        """
        connection, file = self._connection, await self._find(sent, attempt)
        if file is None:
            return None
        async with lock_attachment(connection, file.ref):
            # A watch may have found it meanwhile. And if it is gone, no event may bring it back.
            new_size = sent.size if sent.replaces else None
            if not await was_announced(connection, file.ref, sent.sent_at, new_size):
                with suppress(NotFound):
                    current = file if file.ref.is_folder else await connection.adapter.get(file.ref)
                    async with post_write_hooks(connection, file.ref) as done:
                        (done.replaced if sent.replaces else done.created)(current)
        await note_origin(connection, file, attempt)
        return self._present(file)

    async def _find(self, sent: Sent, attempt: str) -> Attachment | None:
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

    async def _candidates(self, sent: Sent) -> list[Attachment]:
        """The files that have the name, the likeliest first."""
        connection, upload = self._connection, self._upload
        if not connection.capabilities.unique_names:
            files = await _namesakes(connection, upload.parent, sent.name)
            return sorted(files, key=lambda file: file.created_at or "")[::-1]
        found = await connection.adapter.find(upload.parent, sent.name)
        files = [found] if found else []
        if sent.sent_at is None and upload.on_conflict == "rename":
            listed = _files_in(connection, upload.parent)
            files += [file async for file in listed if is_numbered_from(file.name, sent.name)]
        return files

    def _matches(self, file: Attachment, sent: Sent) -> bool:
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
    """The files that could be mistaken for an upload, where names are not unique."""
    return tuple(file.id for file in await _namesakes(connection, parent, name))


def sent_folder(connection: Connection, parent: str, name: str) -> Sent:
    sent = Sent(name=f"{name}/", size=0, sha256="", parent=parent)
    sent.sent_at = connection.store.now()
    sent.connection, sent.tenant = connection.name, connection.tenant
    return sent


async def note_origin(connection: Connection, file: Attachment, attempt: str) -> None:
    """Keep a file that is too new for its date to rule it out from passing for another upload."""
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


async def _namesakes(connection: Connection, parent: str, name: str) -> list[Attachment]:
    """All files of the parent, on a vendor that keeps no names."""
    files, wanted = _files_in(connection, parent), composed(name.strip())
    any_name = not _keeps_originals(connection)
    return [file async for file in files if any_name or composed(file.name.strip()) == wanted]


async def _files_in(connection: Connection, parent: str) -> AsyncGenerator[Attachment, None]:
    async with aclosing(scan_vendor(connection, Search(parents=(parent,)), (), _PAGE_SIZE)) as rows:
        async for row in rows:
            yield row.attachment


def _origin_key(connection: Connection, file: Attachment) -> str:
    return make_key(connection.name, "origin1", digest(file.id))


def _is_older(file: Attachment, sent: Sent) -> bool:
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
