"""Follows Redis's clock, so that times which replicas share do not depend on their own clocks."""

import math
import time

_DRIFT_SECONDS = 0.005  # the most that the clocks may drift between two readings


class RedisClock:
    """Gives this machine's time, clamped to the range that Redis's replies to TIME allow."""

    def __init__(self) -> None:
        # The lower and upper bound of Redis's time minus the monotonic clock.
        self._low, self._high = -math.inf, math.inf

    def now(self) -> float:
        elapsed = time.monotonic()
        return min(max(time.time(), elapsed + self._low), elapsed + self._high)

    def note(self, reply: list[bytes], asked_at: float) -> None:
        """Update the bounds from the reply to a TIME command sent at the monotonic `asked_at`."""
        reading = int(reply[0]) + int(reply[1]) / 1e6
        low, high = reading - time.monotonic(), reading - asked_at
        # A slow round trip gives wide bounds, so keep the earlier ones unless they conflict.
        both = max(low, self._low - _DRIFT_SECONDS), min(high, self._high + _DRIFT_SECONDS)
        self._low, self._high = both if both[0] <= both[1] else (low, high)
