"""Feature detection that expires, since a server may change or may have failed only once."""

import time

_SECONDS = 600
_CALLS_TO_SKIP = 20


class ExpiringFlag:
    """A flag that is true for `seconds` after each call of `set`."""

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
    """Skips a failing vendor feature in favour of its costlier fallback.

    An open breaker closes again after `_CALLS_TO_SKIP` calls or `_SECONDS`, whichever is first.
    """

    def __init__(self, *, failures_tolerated: int = 0) -> None:
        self._tolerated = failures_tolerated
        self._failures = 0
        self._failed_recently = ExpiringFlag()
        self._skips_left = 0

    @property
    def is_open(self) -> bool:
        return bool(self._skips_left and self._failed_recently)

    def allow_call(self) -> bool:
        """Return whether to try the feature. Ask once per use, since skipped calls are counted."""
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
