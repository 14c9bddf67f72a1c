"""When a failed call is sent again."""

import random

from tenacity import AsyncRetrying, RetryCallState

from adapters.errors import GatewayError, RateLimited, VendorError, VendorTimeout
from adapters.transport.call import Call, Effect

BUDGET_SECONDS = 8
MAX_ATTEMPTS = 4
MAX_ATTEMPTS_AFTER_TIMEOUT = 2
_FIRST_PAUSE = 0.1
_THROTTLED_PAUSE = 1.0  # what Bullhorn asks for; the others name no figure


def retrying(call: Call) -> AsyncRetrying:
    """The policy for one call.

    A write that may have been applied raises OutcomeUnknown, which is never retried. Every
    VendorError that reaches this policy therefore left the vendor as it was.
    """

    def worth_repeating(state: RetryCallState) -> bool:
        error = _error(state)
        if error is None or not error.retryable or state.attempt_number >= MAX_ATTEMPTS:
            return False
        if not isinstance(call.body, bytes | None) and call.body.spent:
            return False
        if isinstance(error, RateLimited):
            return error.vendor is not None  # our own limiter has already queued the call
        if isinstance(error, VendorTimeout) and state.attempt_number >= MAX_ATTEMPTS_AFTER_TIMEOUT:
            return False
        return isinstance(error, VendorError) and call.effect is not Effect.SPEND

    def out_of_time(state: RetryCallState) -> bool:
        # How long a streamed body takes is up to the caller, so there only the pauses count.
        spent = state.seconds_since_start if isinstance(call.body, bytes | None) else state.idle_for
        return (spent or 0) + state.upcoming_sleep >= BUDGET_SECONDS

    return AsyncRetrying(retry=worth_repeating, wait=_pause, stop=out_of_time, reraise=True)


def _pause(state: RetryCallState) -> float:
    error = _error(state)
    jitter = random.uniform(0.5, 1.5) * _FIRST_PAUSE * 2.0 ** (state.attempt_number - 1)
    if error is not None and error.retry_after is not None:
        return error.retry_after + jitter
    return jitter + (_THROTTLED_PAUSE if isinstance(error, RateLimited) else 0)


def _error(state: RetryCallState) -> GatewayError | None:
    error = state.outcome.exception() if state.outcome else None
    return error if isinstance(error, GatewayError) else None
