"""Throttles a watch, so that it leaves enough vendor calls for callers."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing

from adapters.errors import BudgetExhausted
from adapters.model import Row
from gateway.limits.call_budget import CallBudget


class Throttle:
    """Allows at most half of `rate_limit`, and no call once the monthly budget runs low."""

    def __init__(self, budget: CallBudget, rate_limit: float) -> None:
        self._budget = budget
        self._interval = 2 / rate_limit if rate_limit else 0
        self._next_call_at = 0.0

    async def before_call(self) -> None:
        now = asyncio.get_running_loop().time
        await asyncio.sleep(max(self._next_call_at - now(), 0))
        self._next_call_at = now() + self._interval
        if not await self._budget.has_spare_calls():
            raise BudgetExhausted("What is left of `monthly_calls` is kept for callers.")

    async def rows(self, scan: AsyncGenerator[Row, None]) -> AsyncGenerator[Row, None]:
        async with aclosing(scan):
            await self.before_call()
            async for row in scan:
                yield row
                if row.ends_reply:
                    await self.before_call()
