"""Harmless test files that show whether an OK from clamd means that it scanned the whole file.

Unless AlertExceedsMax is on, clamd answers OK for a file that exceeds its limits, and no command
reports its settings. None of these files needs a virus signature in clamd's database.
"""

import gzip
import struct
import zlib
from collections.abc import Iterator
from functools import cache

from gateway.transfer.antivirus.clamd import STREAM_TOO_LONG, Clamd, ScanFailedError

_TEXT = b"A harmless probe from attachment-gateway."
_NAME = b"probe"
_NESTING = 128  # MaxRecursion goes up to 100
_OVERLAPS = 10  # clamd tolerates five overlapping members
_BLOCK_SIZE = 256 << 10
_LARGEST_MEMBER = (2 << 30) - _BLOCK_SIZE
_STORED, _DEFLATED, _LZMA = 0, 8, 14
_HAS_PASSWORD = 1


async def reports_limits(clamd: Clamd) -> bool:
    """Return whether AlertExceedsMax is on."""
    verdict = await clamd.scan([_nested_archive()])
    return verdict.result == "too_large" and verdict != STREAM_TOO_LONG


async def scans_files_of(clamd: Clamd, size: int) -> bool:
    """Return whether clamd flags a malformed ZIP of this size, which needs HeuristicAlerts."""
    return (await clamd.scan(_overlapping_zip(size))).result == "infected"


async def truncates_members(clamd: Clamd) -> bool:
    """Return whether clamd passes a ZIP after reading only the start of a member.

    This probe takes seconds. It gives False if clamd's limits are below the probe's own 2 MiB, or
    so high that the scan times out.
    """
    try:
        return (await clamd.scan(_zip_of_zeros(_LARGEST_MEMBER))).result == "clean"
    except ScanFailedError:
        return False


async def reports_encrypted(clamd: Clamd) -> bool:
    """Return whether AlertEncrypted or AlertEncryptedArchive is on."""
    archive = _zip(_TEXT, _fields(_STORED, 0, len(_TEXT), len(_TEXT), _HAS_PASSWORD))
    return (await clamd.scan([archive])).result != "clean"


async def reports_nested_lzma(clamd: Clamd) -> bool:
    """Return whether clamd has loaded the shipped unscannable.ndb."""
    archive = _zip(_TEXT, _fields(_LZMA, 0, len(_TEXT), len(_TEXT)))
    return (await clamd.scan([gzip.compress(archive)])).result != "clean"


def zeros(size: int) -> Iterator[bytes]:
    for offset in range(0, size, _BLOCK_SIZE):
        yield bytes(min(_BLOCK_SIZE, size - offset))


@cache
def _nested_archive() -> bytes:
    data = _TEXT
    for _ in range(_NESTING):
        data = gzip.compress(data, mtime=0)
    return data


def _overlapping_zip(size: int) -> Iterator[bytes]:
    """Yield a ZIP in which each member contains all later ones, padded with zeros to `size`."""
    members, entries = _TEXT, []
    for number in reversed(range(_OVERLAPS)):
        fields = _fields(_STORED, zlib.crc32(members), len(members), len(members))
        header = _header(fields)
        members = header + members
        entries.append(_entry(fields, number * len(header)))
    padding = max(0, size - len(members) - len(_directory(entries, 0)))
    yield members
    yield from zeros(padding)
    yield _directory(entries, len(members) + padding)


def _zip_of_zeros(size: int) -> Iterator[bytes]:
    deflater = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    block = deflater.compress(bytes(_BLOCK_SIZE)) + deflater.flush(zlib.Z_FULL_FLUSH)
    data = block * (size // _BLOCK_SIZE) + deflater.flush()
    yield _zip(data, _fields(_DEFLATED, 0, len(data), size))  # clamd does not check the CRC


def _zip(data: bytes, fields: bytes) -> bytes:
    member = _header(fields) + data
    return member + _directory([_entry(fields, 0)], len(member))


def _fields(method: int, crc: int, packed_size: int, size: int, flags: int = 0) -> bytes:
    """Pack the fields that a member's header and its directory entry have in common."""
    return struct.pack("<5H3I2H", 20, flags, method, 0, 0, crc, packed_size, size, len(_NAME), 0)


def _header(fields: bytes) -> bytes:
    return b"PK\3\4" + fields + _NAME


def _entry(fields: bytes, offset: int) -> bytes:
    return b"PK\1\2\x14\0" + fields + struct.pack("<3H2I", 0, 0, 0, 0, offset) + _NAME


def _directory(entries: list[bytes], offset: int) -> bytes:
    listing, count = b"".join(entries), len(entries)
    return listing + b"PK\5\6" + struct.pack("<4H2IH", 0, 0, count, count, len(listing), offset, 0)
