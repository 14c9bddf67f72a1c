"""Follows Redis's clock, so that times which replicas share do not depend on their own clocks."""

import math
import time

_DRIFT_SECONDS = 0.005  # between two readings, at most


class RedisClock:
    """Gives this machine's time for as long as that agrees with what Redis has said."""

    def __init__(self) -> None:
        # The bounds of Redis's time minus the monotonic clock.
        self._low, self._high = -math.inf, math.inf

    def now(self) -> float:
        elapsed = time.monotonic()
        return min(max(time.time(), elapsed + self._low), elapsed + self._high)

    def note(self, reply: list[bytes], asked_at: float) -> None:
        """Take in the reply to a TIME that was sent at this monotonic time."""
        reading = int(reply[0]) + int(reply[1]) / 1e6
        low, high = reading - time.monotonic(), reading - asked_at
        # A slow round trip says little, so the earlier bounds hold unless it contradicts them.
        both = max(low, self._low - _DRIFT_SECONDS), min(high, self._high + _DRIFT_SECONDS)
        self._low, self._high = both if both[0] <= both[1] else (low, high)
