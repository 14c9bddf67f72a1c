"""Feature detection that expires, since a server may change or may have failed only once."""

import time

_SECONDS = 600
_CALLS_TO_SKIP = 20


class ExpiringFlag:
    """True for a while after each call of `seen`."""

    def __init__(self, seconds: float = _SECONDS) -> None:
        self._seconds = seconds
        self._until = 0.0

    def __bool__(self) -> bool:
        return time.monotonic() < self._until

    def set(self) -> None:
        self._until = time.monotonic() + self._seconds

    def clear(self) -> None:
        self._until = 0.0


class CircuitBreaker:
    """Guards a route that has a costlier fallback. After a failure, it is skipped for a while."""

    def __init__(self, *, failures_tolerated: int = 0) -> None:
        self._tolerated = failures_tolerated
        self._failures = 0
        self._failed_recently = ExpiringFlag()
        self._skips_left = 0

    @property
    def is_open(self) -> bool:
        return bool(self._skips_left and self._failed_recently)

    def allow_call(self) -> bool:
        """Call once for each use: while the breaker is open, it counts the skipped calls."""
        if self.is_open:
            self._skips_left -= 1
            return False
        return True

    def record_success(self) -> None:
        self._failures = self._skips_left = 0

    def record_failure(self) -> None:
        self._failures += 1
        if self._failures > self._tolerated:
            self._failed_recently.set()
            self._skips_left = _CALLS_TO_SKIP
