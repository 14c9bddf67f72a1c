"""Writes a ZIP archive in one pass, for readers that stream as well as those that seek.

A streaming reader can find an entry's end only in deflated data. PDFs, images and Office files are
compressed already, so files go into deflate's uncompressed blocks.

`zipfile` and similar libraries do not fit. They choose the width of the sizes after an entry in
advance, whereas Java 17 expects 64 bits exactly when the sizes need them.
"""

import struct
import zlib
from dataclasses import dataclass
from datetime import datetime

YEARS = range(1980, 2108)
# These zeros are sent after a failure, and form an invalid deflate block. They also hide the
# directory of an inner ZIP, such as a .docx, from tools that search the last 64 KiB for one.
ABORT_PADDING = bytes(128 << 10)

_MAX_16, _MAX_32 = 0xFFFF, 0xFFFFFFFF
_STORED, _DEFLATED = 0, 8
_SIZES_FOLLOW, _UTF_8 = 0x8, 0x800
_PLAIN_VERSION, _ZIP64_VERSION, _MADE_ON_UNIX = 20, 45, 0x300
_FILE_ATTRIBUTES, _FOLDER_ATTRIBUTES = 0o100644 << 16, 0o40755 << 16 | 0x10
_BLOCK = struct.Struct("<?HH")  # the last-block flag, the length, and the inverted length
_LOCAL_HEADER = struct.Struct("<4sH8s3I2H")
_DIRECTORY_ENTRY = struct.Struct("<4s2H8s3I5H2I")
_ZIP64_END = struct.Struct("<4sQ2H2I4Q")
_ZIP64_LOCATOR = struct.Struct("<4sIQI")
_END = struct.Struct("<4s4H2IH")


@dataclass(slots=True)
class _Entry:
    name: bytes
    format_and_time: bytes
    offset: int
    crc: int = 0
    size: int = 0
    packed_size: int = 0


class ZipStream:
    """Builds an archive. Only `write` and `finish` return bytes.

    So an unfinished archive always ends inside a file. Java would accept one that ends between two
    files as complete.
    """

    def __init__(self) -> None:
        self._pending: list[bytes | memoryview] = []
        self._offset = 0
        self._directory = bytearray()
        self._count = 0
        self._file = _Entry(b"", b"", 0)

    def add_folder(self, name: str, when: datetime) -> None:
        self._add_to_directory(
            self._begin(name, when, _UTF_8, _STORED, zip64=False), _FOLDER_ATTRIBUTES
        )

    def begin_file(self, name: str, when: datetime, size: int | None) -> None:
        zip64 = size is not None and size > _MAX_32
        self._file = self._begin(name, when, _UTF_8 | _SIZES_FOLLOW, _DEFLATED, zip64=zip64)

    def write(self, data: bytes) -> bytes:
        self._file.crc = zlib.crc32(data, self._file.crc)
        self._file.size += len(data)
        view = memoryview(data)
        for start in range(0, len(data), _MAX_16):
            self._add_block(view[start : start + _MAX_16], last=False)
        return self._flush() if data else b""

    def end_file(self) -> None:
        file = self._file
        self._add_block(b"", last=True)
        layout = "<4sI2Q" if file.packed_size > _MAX_32 else "<4s3I"
        self._add(struct.pack(layout, b"PK\7\10", file.crc, file.packed_size, file.size))
        self._add_to_directory(file, _FILE_ATTRIBUTES)

    def finish(self) -> bytes:
        count, size, start = self._count, len(self._directory), self._offset
        self._add(memoryview(self._directory))
        if count >= _MAX_16 or max(size, start) >= _MAX_32:
            head = (b"PK\6\6", _ZIP64_END.size - 12, _ZIP64_VERSION, _ZIP64_VERSION, 0, 0)
            self._add(_ZIP64_END.pack(*head, count, count, size, start))
            self._add(_ZIP64_LOCATOR.pack(b"PK\6\7", 0, start + size, 1))
        count, size, start = min(count, _MAX_16), min(size, _MAX_32), min(start, _MAX_32)
        self._add(_END.pack(b"PK\5\6", 0, 0, count, count, size, start, 0))
        return self._flush()

    def _begin(self, name: str, when: datetime, flags: int, method: int, *, zip64: bool) -> _Entry:
        time = when.hour << 11 | when.minute << 5 | when.second // 2
        date = (when.year - YEARS.start) << 9 | when.month << 5 | when.day
        entry = _Entry(name.encode(), struct.pack("<4H", flags, method, time, date), self._offset)
        size, extra = (_MAX_32, _zip64_field(0, 0)) if zip64 else (0, b"")
        version, lengths = _version(extra), (len(entry.name), len(extra))
        header = _LOCAL_HEADER.pack(
            b"PK\3\4", version, entry.format_and_time, 0, size, size, *lengths
        )
        self._add(header + entry.name + extra)
        return entry

    def _add_to_directory(self, entry: _Entry, attributes: int) -> None:
        numbers = (entry.size, entry.packed_size, entry.offset)
        # The ZIP64 field has all three numbers or none, since readers disagree on a partial one.
        extra = _zip64_field(*numbers) if max(numbers) >= _MAX_32 else b""
        size, packed_size, offset = (_MAX_32,) * 3 if extra else numbers
        head = (b"PK\1\2", _MADE_ON_UNIX | _ZIP64_VERSION, _version(extra), entry.format_and_time)
        lengths = (packed_size, size, len(entry.name), len(extra))
        self._directory += _DIRECTORY_ENTRY.pack(
            *head, entry.crc, *lengths, 0, 0, 0, attributes, offset
        )
        self._directory += entry.name + extra
        self._count += 1

    def _add_block(self, data: bytes | memoryview, *, last: bool) -> None:
        self._add(_BLOCK.pack(last, len(data), len(data) ^ _MAX_16))
        self._add(data)
        self._file.packed_size += _BLOCK.size + len(data)

    def _add(self, data: bytes | memoryview) -> None:
        self._pending.append(data)
        self._offset += len(data)

    def _flush(self) -> bytes:
        data, self._pending = b"".join(self._pending), []
        return data


def _zip64_field(*numbers: int) -> bytes:
    return struct.pack(f"<2H{len(numbers)}Q", 1, 8 * len(numbers), *numbers)


def _version(extra: bytes) -> int:
    return _ZIP64_VERSION if extra else _PLAIN_VERSION
