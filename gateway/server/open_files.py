"""The limit on open files, which sockets and spool files count against."""

import resource
from contextlib import suppress

from gateway.api.admission import DESCRIPTORS_PER_REQUEST
from gateway.settings import Settings

_RESERVED_DESCRIPTORS = 128  # for idle sockets, Redis and the process's own files
_MAX_DESCRIPTORS = 1 << 20
_MACOS_MAX_DESCRIPTORS = 10_240  # macOS reports no hard limit, but may refuse more than this


def raise_open_files_limit() -> None:
    soft, hard = _limits()
    for wanted in (hard, _MACOS_MAX_DESCRIPTORS):
        if soft < wanted <= hard:
            with suppress(ValueError, OSError):
                kept = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, kept))
                return


def descriptors_for_requests() -> int:
    soft = _limits()[0]
    return max(soft - _RESERVED_DESCRIPTORS, soft // 2)


def open_files_warning(settings: Settings) -> str | None:
    transfers = settings.max_transfers * len(settings.connections)
    needed, allowed = transfers * DESCRIPTORS_PER_REQUEST + _RESERVED_DESCRIPTORS, _limits()[1]
    if needed <= allowed:
        return None
    return (
        f"The settings allow {transfers} transfers, which need {needed} open files, but the limit "
        f"is {allowed}. Raise the hard limit (`ulimit -Hn`), or lower `max_transfers`."
    )


def _limits() -> tuple[int, int]:
    """Return the soft and the hard limit."""
    soft, hard = (
        _MAX_DESCRIPTORS if limit == resource.RLIM_INFINITY else min(limit, _MAX_DESCRIPTORS)
        for limit in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    return soft, hard
