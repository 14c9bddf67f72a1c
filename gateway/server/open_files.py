"""The limit on open files, which sockets and spool files count against."""

import resource
from contextlib import suppress

from gateway.api.admission import DESCRIPTORS_FOR_A_REQUEST
from gateway.settings import Settings

_FOR_ALL_ELSE = 128  # idle sockets, Redis and the process's own files
_MOST_WANTED = 1 << 20
_MACOS_MOST = 10_240  # it reports no hard limit, yet may refuse more


def raise_open_files_limit() -> None:
    soft, hard = _limits()
    for wanted in (hard, _MACOS_MOST):
        if soft < wanted <= hard:
            with suppress(ValueError, OSError):
                kept = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, kept))
                return


def descriptors_for_requests() -> int:
    soft = _limits()[0]
    return max(soft - _FOR_ALL_ELSE, soft // 2)


def open_files_warning(settings: Settings) -> str | None:
    transfers = settings.max_transfers * len(settings.connections)
    needed, allowed = transfers * DESCRIPTORS_FOR_A_REQUEST + _FOR_ALL_ELSE, _limits()[1]
    if needed <= allowed:
        return None
    return (
        f"The settings allow {transfers} transfers, which need {needed} open files, but the limit "
        f"is {allowed}. Raise the hard limit (`ulimit -Hn`), or lower `max_transfers`."
    )


def _limits() -> tuple[int, int]:
    soft, hard = (
        _MOST_WANTED if limit == resource.RLIM_INFINITY else min(limit, _MOST_WANTED)
        for limit in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    return soft, hard
