"""Counts a connection's vendor calls by month and by client, and enforces `monthly_calls`."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime, timedelta
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from adapters.errors import BudgetExhausted
from adapters.model import Timestamp, timestamp
from adapters.transport.client import Pacer
from gateway.limits.low_priority import low_priority_request
from gateway.store.contract import TOTAL, Counts, Store, StoreUnavailable, make_key
from gateway.supervisor import Supervisor

BACKGROUND_SHARE = 0.9
_REPORT_SECONDS = 1
_KEPT_SECONDS = 35 * 86400
_UNLIMITED = 10**15


class Spender(NamedTuple):
    """The client to which vendor calls are charged."""

    name: str
    monthly_calls: Mapping[str, int]  # by connection


_BACKGROUND = Spender("(background)", {})  # no client can have this name
current_spender = ContextVar("current_spender", default=_BACKGROUND)


class Usage(Struct):
    """Calls to the vendor's API in this calendar month in UTC, by all replicas together."""

    calls: int
    budget: Annotated[int | None, Meta(description="The connection's `monthly_calls`.")]
    resets_at: Timestamp
    client_calls: Annotated[int, Meta(description="Those made for your client.")] = 0
    client_budget: Annotated[int | None, Meta(description="Your client's `monthly_calls`.")] = None


class UsageByClient(Struct):
    """A connection's usage, and who caused it. `(background)` is work that no client asked for."""

    calls: int
    budget: int | None
    resets_at: Timestamp
    by_client: dict[str, int]


class _Month:
    def __init__(self, store: Store, connection: str) -> None:
        first = datetime.now(UTC).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        self.end = (first + timedelta(days=31)).replace(day=1)
        self.known = Counter[str]()  # the shared counts, as last seen
        self.unreported = Counter[str]()
        key = make_key(connection, "calls1", f"{first:%Y-%m}")
        self.counter = store.counter(key, _KEPT_SECONDS)

    def calls(self, name: str = TOTAL) -> int:
        return self.known[name] + self.unreported[name]

    async def report(self, ceilings: Counts | None = None) -> bool:
        """Sync the counts with the store. Return True if `ceilings` allowed one more call."""
        spent, self.unreported, ceilings = self.unreported, Counter(), ceilings or {}
        try:
            counts, granted = await self.counter.add(self.known, spent, ceilings)
        except StoreUnavailable:
            self.unreported += spent
            if granted := all(self.calls(name) < ceilings[name] for name in ceilings):
                self.unreported.update(ceilings.keys())
        else:
            self.known |= Counter(counts)
        return granted


class CallBudget:
    """Without a limit, a call costs no round trip, because the count is reported once a second.

    `on_spend` is called with the client's name for each vendor call.
    """

    def __init__(
        self,
        store: Store,
        connection: str,
        limit: int | None,
        tasks: Supervisor,
        on_spend: Callable[[str], object],
        *,
        persistent: bool,
    ) -> None:
        self.limit = limit
        self._persistent = persistent  # whether the count must survive a restart
        self._tasks = tasks
        self._store = store
        self._connection = connection
        self._on_spend = on_spend
        self._month = _Month(store, connection)
        self._reporter: asyncio.Task[None] | None = None
        self._closing = asyncio.Event()
        self._changed = False

    @property
    def calls(self) -> int:
        return self._this_month().calls()

    def require_remaining(self) -> None:
        month = self._this_month()
        for name, limit in self._limits().items():
            if month.calls(name) >= limit:
                raise self._exhausted(name, limit)

    async def spend(self) -> None:
        month, client, limits = self._this_month(), current_spender.get().name, self._limits()
        if limits:
            self._persistent = True
            if not await month.report({TOTAL: _UNLIMITED, client: _UNLIMITED} | limits):
                name = min(limits, key=lambda name: limits[name] - month.calls(name))
                raise self._exhausted(name, limits[name])
        else:
            month.unreported.update((TOTAL, client))
        self._on_spend(client)
        self._changed = True
        if self._reporter is None or self._reporter.done():
            self._reporter = self._tasks.start("call_count", self._keep_reporting)

    async def has_spare_calls(self) -> bool:
        """Whether background work may still call the vendor."""
        return self.limit is None or (await self.usage()).calls < self.limit * BACKGROUND_SHARE

    async def require_spare_calls(self) -> None:
        if not await self.has_spare_calls():
            detail = "The last tenth of `monthly_calls` is not for requests with low `Priority`."
            raise BudgetExhausted(detail, retry_after=self._month.end.timestamp() - time.time())

    async def usage(self) -> Usage:
        month, client = self._this_month(), current_spender.get().name
        await month.report()
        own = month.calls(client), self._limits().get(client)
        return Usage(month.calls(), self.limit, timestamp(month.end), *own)

    async def usage_by_client(self) -> UsageByClient:
        month = self._this_month()
        await month.report()
        counts = dict(sorted((month.known + month.unreported).items()))
        return UsageByClient(counts.pop(TOTAL, 0), self.limit, timestamp(month.end), counts)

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
            if self._persistent:
                with suppress(StoreUnavailable):
                    await month.counter.save()
            self._changed |= bool(month.unreported) and not self._closing.is_set()

    def _this_month(self) -> _Month:
        if time.time() >= self._month.end.timestamp():
            self._month = _Month(self._store, self._connection)
        return self._month

    def _limits(self) -> dict[str, int]:
        """Return the limits that apply to the current client, by the name of their count."""
        client, own = current_spender.get()
        limits = {TOTAL: self.limit, client: own.get(self._connection)}
        return {name: limit for name, limit in limits.items() if limit is not None}

    def _exhausted(self, name: str, limit: int) -> BudgetExhausted:
        whose = f"`monthly_calls` of the client {name}" if name else "connection's `monthly_calls`"
        detail = f"The {whose}, {limit}, are used up until next month."
        return BudgetExhausted(detail, retry_after=self._month.end.timestamp() - time.time())


class BudgetedPacer:
    """Wraps a rate limit so that each vendor call is also charged to the budget."""

    def __init__(self, pacer: Pacer, budget: CallBudget) -> None:
        self._pacer = pacer
        self._budget = budget

    async def wait_for_turn(self) -> None:
        self._budget.require_remaining()
        if (request := low_priority_request.get()) and not request.calls:
            await self._budget.require_spare_calls()
        await self._pacer.wait_for_turn()
        await self._budget.spend()
