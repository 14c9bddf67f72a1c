"""What an adapter has learned about a server, which may change or may have had a bad moment."""

import time

_SECONDS = 600
_DETOURS = 20


class ExpiringFlag:
    """True for a while after it was last seen to be."""

    def __init__(self, seconds: float = _SECONDS) -> None:
        self._seconds = seconds
        self._until = 0.0

    def __bool__(self) -> bool:
        return time.monotonic() < self._until

    def seen(self) -> None:
        self._until = time.monotonic() + self._seconds


class CircuitBreaker:
    """A route that has a costlier stand-in. One that fails is left alone, but not for long."""

    def __init__(self, *, failures_forgiven: int = 0) -> None:
        self._forgiven = failures_forgiven
        self._failures = 0
        self._failed_lately = ExpiringFlag()
        self._detours_left = 0

    def worth_trying(self) -> bool:
        """Ask once for each use."""
        if self._detours_left and self._failed_lately:
            self._detours_left -= 1
            return False
        return True

    def worked(self) -> None:
        self._failures = self._detours_left = 0

    def failed(self) -> None:
        self._failures += 1
        if self._failures > self._forgiven:
            self._failed_lately.seen()
            self._detours_left = _DETOURS
