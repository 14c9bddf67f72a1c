"""The retry policy for vendor calls."""

import random
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, TypeVar

from adapters.errors import GatewayError, RateLimited, VendorError, VendorTimeout
from adapters.transport.call import Call, Effect

if TYPE_CHECKING:
    from tenacity import AsyncRetrying, RetryCallState

T = TypeVar("T")

BUDGET_SECONDS = 8
MAX_ATTEMPTS = 4
MAX_ATTEMPTS_AFTER_TIMEOUT = 2
_FIRST_BACKOFF = 0.1
_THROTTLED_BACKOFF = 1.0  # Bullhorn asks for this; the other vendors name no figure


async def with_retries(
    call: Call, attempt: Callable[[], Awaitable[T]], on_retry: Callable[[str], None]
) -> T:
    started = time.monotonic()
    # tenacity adds a tenth to the CPU time of a small download, so it starts only after a failure.
    try:
        return await attempt()
    except GatewayError as error:
        first_failure = error
    async for each in _policy(call, started):
        with each:
            if each.retry_state.attempt_number == 1:
                raise first_failure
            on_retry(call.operation)
            result = await attempt()
    return result


def _policy(call: Call, started: float) -> "AsyncRetrying":
    """Build the policy, which never repeats a write that may have been applied.

    Such a write raises OutcomeUnknown, so a VendorError here means that nothing was changed.
    """
    from tenacity import AsyncRetrying  # imported late to save an idle replica's memory

    def should_retry(state: "RetryCallState") -> bool:
        error = _error(state)
        if error is None or not error.retryable or state.attempt_number >= MAX_ATTEMPTS:
            return False
        if call.stream is not None and call.stream.spent:
            return False
        if isinstance(error, RateLimited):
            return error.vendor is not None  # our own limiter has already queued the call
        if isinstance(error, VendorTimeout) and state.attempt_number >= MAX_ATTEMPTS_AFTER_TIMEOUT:
            return False
        return isinstance(error, VendorError) and call.effect is not Effect.SPEND

    def out_of_time(state: "RetryCallState") -> bool:
        # The caller decides how long a streamed body takes, so only the pauses count for it.
        spent = time.monotonic() - started if call.stream is None else state.idle_for
        return spent + state.upcoming_sleep >= BUDGET_SECONDS

    return AsyncRetrying(retry=should_retry, wait=_backoff, stop=out_of_time, reraise=True)


def _backoff(state: "RetryCallState") -> float:
    error = _error(state)
    jitter = random.uniform(0.5, 1.5) * _FIRST_BACKOFF * 2.0 ** (state.attempt_number - 1)
    if error is not None and error.retry_after is not None:
        return error.retry_after + jitter
    return jitter + (_THROTTLED_BACKOFF if isinstance(error, RateLimited) else 0)


def _error(state: "RetryCallState") -> GatewayError | None:
    error = state.outcome.exception() if state.outcome else None
    return error if isinstance(error, GatewayError) else None
