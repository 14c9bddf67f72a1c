"""Reads and writes `bag-info.txt`, which holds the format's version and what was exported."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

import msgspec
from msgspec import Struct

from gateway.cli.bulk.errors import InputError
from gateway.version import VERSION

FORMAT = "1"
SCALED_COPIES = "This export holds scaled copies: the vendor does not give out the originals."
_PREFIX = "Attachment-Gateway-"


class BagInfo(Struct):
    connection: str
    vendor: str
    parents: list[str]
    rendition: str | None = None  # set if the files are scaled copies

    @classmethod
    def read(cls, path: Path) -> Self:
        lines = path.read_text("utf-8", "replace").split("\n")
        pairs = (line.removeprefix(_PREFIX).partition(":") for line in lines)
        values = {label: value.strip() for label, _, value in pairs}
        if "Format" not in values:
            raise InputError(f"{path} does not describe an export of the attachment gateway.")
        if values["Format"] != FORMAT:
            raise InputError(
                f"{path} has format {values['Format']}, and this release reads format {FORMAT}."
            )
        try:
            parents = msgspec.json.decode(values["Parents"], type=list[str])
            return cls(values["Connection"], values["Vendor"], parents, values.get("Rendition"))
        except (KeyError, msgspec.DecodeError):
            raise InputError(f"{path} is damaged: it does not say what was exported.") from None

    def lines(self, size: int, count: int) -> list[bytes]:
        values = {
            "Bagging-Date": f"{datetime.now(UTC):%Y-%m-%d}",
            "Bag-Software-Agent": f"attachment-gateway {VERSION}",
            "Payload-Oxum": f"{size}.{count}",
            "External-Description": self.rendition and SCALED_COPIES,
            f"{_PREFIX}Format": FORMAT,
            f"{_PREFIX}Connection": self.connection,
            f"{_PREFIX}Vendor": self.vendor,
            f"{_PREFIX}Parents": json.dumps(self.parents),
            f"{_PREFIX}Rendition": self.rendition,
        }
        return [f"{label}: {value}".encode() for label, value in values.items() if value]
