"""Counts a connection's vendor calls by calendar month, and holds them to `monthly_calls`."""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Annotated

from msgspec import Meta, Struct

from adapters.errors import BudgetExhausted
from adapters.model import Timestamp, timestamp
from adapters.transport.client import Pacer
from gateway.limits.low_priority import low_priority_request
from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.supervisor import Supervisor

_BACKGROUND_SHARE = 0.9
_REPORT_SECONDS = 1
_KEPT_SECONDS = 35 * 86400


class Usage(Struct):
    """Calls to the vendor's API in this calendar month in UTC, by all replicas together."""

    calls: int
    budget: Annotated[int | None, Meta(description="The connection's `monthly_calls`.")]
    resets_at: Timestamp


class _Month:
    def __init__(self, store: Store, connection: str, *, lasting: bool) -> None:
        first = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        self.end = (first + timedelta(days=31)).replace(day=1)
        self.known = 0  # the shared total, as last seen
        self.unreported = 0
        key = make_key(connection, "calls1", f"{first:%Y-%m}")
        self.counter = store.counter(key, _KEPT_SECONDS, lasting=lasting)

    @property
    def calls(self) -> int:
        return self.known + self.unreported

    async def report(self, ceiling: int = 0) -> bool:
        """Bring both counts up to date, and take one more call if `ceiling` allows it."""
        spent, self.unreported = self.unreported, 0
        try:
            total, granted = await self.counter.add(self.known, spent, ceiling)
        except StoreUnavailable:
            self.unreported += spent
            granted = self.calls < ceiling
            self.unreported += granted
        else:
            self.known = max(self.known, total)
        return granted


class Budget:
    """Without a limit, a call costs no round trip: the count is reported once a second."""

    def __init__(
        self,
        store: Store,
        connection: str,
        limit: int | None,
        tasks: Supervisor,
        *,
        lasting: bool = False,
    ) -> None:
        self._lasting = lasting or limit is not None  # whether the count outlasts a restart
        self._tasks = tasks
        self._store = store
        self._connection = connection
        self.limit = limit
        self._month = _Month(store, connection, lasting=self._lasting)
        self._reporter: asyncio.Task[None] | None = None
        self._closing = asyncio.Event()
        self._changed = False

    @property
    def calls(self) -> int:
        return self._this_month().calls

    def require_left(self) -> None:
        if self.limit is not None and self.calls >= self.limit:
            raise self._exhausted()

    async def spend(self) -> None:
        month = self._this_month()
        if self.limit is None:
            month.unreported += 1
        elif not await month.report(self.limit):
            raise self._exhausted()
        self._changed = True
        if self._reporter is None or self._reporter.done():
            self._reporter = self._tasks.start("call_count", self._keep_reporting)

    async def has_spare_calls(self) -> bool:
        """Whether background work may still call the vendor."""
        return self.limit is None or (await self.usage()).calls < self.limit * _BACKGROUND_SHARE

    async def require_spare_calls(self) -> None:
        if not await self.has_spare_calls():
            detail = "The last tenth of `monthly_calls` is not for requests with low `Priority`."
            raise BudgetExhausted(detail, retry_after=self._month.end.timestamp() - time.time())

    async def usage(self) -> Usage:
        month = self._this_month()
        await month.report()
        return Usage(month.calls, self.limit, timestamp(month.end))

    async def close(self) -> None:
        self._closing.set()
        if self._reporter is not None:
            await asyncio.wait([self._reporter])

    async def _keep_reporting(self) -> None:
        while self._changed:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), _REPORT_SECONDS)
            month, self._changed = self._month, False
            await month.report()
            with suppress(StoreUnavailable):
                await month.counter.save()
            self._changed |= bool(month.unreported) and not self._closing.is_set()

    def _this_month(self) -> _Month:
        if time.time() >= self._month.end.timestamp():
            self._month = _Month(self._store, self._connection, lasting=self._lasting)
        return self._month

    def _exhausted(self) -> BudgetExhausted:
        detail = f"The connection's `monthly_calls`, {self.limit}, are used up until next month."
        return BudgetExhausted(detail, retry_after=self._month.end.timestamp() - time.time())


class BudgetedPacer:
    def __init__(self, pacer: Pacer, budget: Budget) -> None:
        self._pacer = pacer
        self._budget = budget

    async def wait_for_turn(self) -> None:
        self._budget.require_left()
        if (request := low_priority_request.get()) and not request.calls:
            await self._budget.require_spare_calls()
        await self._pacer.wait_for_turn()
        await self._budget.spend()
