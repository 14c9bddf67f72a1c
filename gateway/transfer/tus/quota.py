"""Divides `max_upload_dir_size` among the clients.

An upload's bytes are in the file `v1/bytes/<id>.<share>.<owner>.<length>.<expiry>`. That name
reserves the whole length from the start, so one listing tells any replica how much space is taken.
"""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from adapters.errors import TooLarge, Unavailable
from gateway.settings import Settings
from gateway.transfer.tus.record import TusTerms

_NAME = re.compile(r"(\w+)\.(\w+)\.(\w+)\.([0-9]+)\.([0-9]+)")
_BLOCK_SIZE = 4096
_MAX_UPLOADS_PER_SHARE = 10_000  # keeps the listing short
_RETRY_SECONDS = 30


class Reservation(NamedTuple):
    id: str
    share: str
    owner: str
    length: int
    expires_at: int

    @classmethod
    def of(cls, upload_id: str, terms: TusTerms) -> Self:
        return cls(upload_id, terms.share, terms.owner, terms.length, math.ceil(terms.expires_at))

    @classmethod
    def parse(cls, name: str) -> Self | None:
        match = _NAME.fullmatch(name)
        return cls(match[1], match[2], match[3], int(match[4]), int(match[5])) if match else None

    @property
    def name(self) -> str:
        return ".".join(map(str, self))


def reserved_bytes(reservations: Iterable[Reservation]) -> int:
    return sum(max(each.length, _BLOCK_SIZE) for each in reservations)


class DirectoryQuota:
    """Gives each client that may write an equal share, so that none can crowd out another."""

    def __init__(self, settings: Settings) -> None:
        writers = sum("write" in client.actions for client in settings.clients.values())
        writers += settings.local_client not in (None, *settings.clients)
        self.total = int(settings.max_upload_dir_size)
        self.share = self.total // max(writers, 1)

    def check_length(self, length: int) -> None:
        if length > self.share:
            raise TooLarge(
                f"The file is larger than {self.share} bytes, which is one client's share of "
                "`max_upload_dir_size`."
            )

    def fits(self, wanted: Reservation, others: Sequence[Reservation]) -> bool:
        own = [wanted, *(each for each in others if each.share == wanted.share)]
        return (
            len(own) <= _MAX_UPLOADS_PER_SHARE
            and reserved_bytes(own) <= self.share
            and reserved_bytes([wanted, *others]) <= self.total
        )

    def full_error(self) -> Unavailable:
        return Unavailable(
            f"Unfinished uploads fill this client's share of `max_upload_dir_size`, {self.share} "
            "bytes. Finish or end some, or try later.",
            retry_after=_RETRY_SECONDS,
        )
