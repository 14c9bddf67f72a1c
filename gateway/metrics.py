"""Prometheus metrics. Every label comes from the settings or from a fixed list."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache, partial

from msgspec import Struct
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from yarl import URL

from adapters.errors import OutcomeUnknown
from adapters.model import Timestamp, timestamp
from adapters.transport.call import Call
from adapters.transport.client import ABANDONED

_PREFIX = "attachment_gateway"
_BUCKETS = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        requests = self._counter(
            "requests", "Requests answered.", "operation", "connection", "status"
        )
        request_seconds = self._histogram(
            "request_duration_seconds", "Time to the last byte of a reply.", "operation"
        )
        # `labels` is memoized, since it takes a measurable part of the time of a cache hit.
        self._requests = cache(requests.labels)
        self._request_seconds = cache(request_seconds.labels)
        self.vendor_calls = self._counter(
            "vendor_calls", "HTTP requests sent to vendors.", "connection", "operation", "status"
        )
        self.vendor_seconds = self._histogram(
            "vendor_call_duration_seconds", "Time to a vendor's reply headers.", "connection"
        )
        self.retries = self._counter(
            "vendor_retries", "Vendor calls sent again.", "connection", "operation"
        )
        self.sign_ins = self._counter(
            "sign_ins", "Sign-ins and token refreshes.", "connection", "result"
        )
        self.cache = self._counter("cache_results", "Cache look-ups.", "connection", "result")
        self.bytes = self._counter(
            "transferred_bytes", "File bytes moved.", "connection", "direction"
        )
        self.transfers = self._gauge("transfers_in_flight", "Transfers under way.", "connection")
        self.spool_bytes = self._gauge("spool_bytes", "Disk space reserved for uploads.")
        self.store_up = self._gauge("store_up", "1 while the store answers and takes writes.")
        self.store_writes_lost = self._counter("store_writes_lost", "Queued writes given up.")
        self.spool_refusals = self._counter("spool_refusals", "Transfers refused by the spool.")
        self.problems = self._counter("problems", "Failed requests.", "connection", "code")
        self.month_calls = self._gauge("month_calls", "Vendor calls this month.", "connection")
        self.month_budget = self._gauge("month_budget", "`monthly_calls`.", "connection")
        self.client_calls = self._counter(
            "client_vendor_calls",
            "Vendor calls, as budgets count them.",
            "connection",
            "client",
        )
        self.settings_differ = self._gauge(
            "settings_differ", "1 while replicas disagree on this setting.", "setting"
        )
        self.events = self._counter("events", "Events added to the feed.", "connection", "source")
        self.watch_polls = self._counter("watch_looks", "Polls by a watch.", "connection", "result")
        self.webhook_attempts = self._counter(
            "webhook_attempts", "Requests to webhooks.", "webhook", "result"
        )
        self.webhook_lag = self._gauge(
            "webhook_lag_seconds", "Age of the oldest event not delivered.", "webhook"
        )
        self.webhook_gaps = self._counter(
            "webhook_gaps", "Times that events were lost before delivery.", "webhook"
        )
        self.task_crashes = self._counter("task_crashes", "Crashes of background tasks.", "task")
        self.reloads = self._counter("reloads", "Changes to the settings that were applied.")
        self.reload_warnings = self._gauge(
            "reload_warnings", "1 while the last reload has this warning.", "code"
        )
        self.scans = self._counter("scans", "Files given to clamd.", "result")
        self.upload_dir_bytes = self._gauge("upload_dir_bytes", "Disk space used by tus uploads.")
        self.on_health_change: Callable[[], None] = lambda: None
        # This is set while tracing is on, and takes the connection, call, URL, status and seconds.
        self.on_vendor_call: Callable[[str, Call, URL, int | None, float], None] | None = None

    def request_answered(
        self, operation: str, connection: str, status: int, seconds: float
    ) -> None:
        self._requests(operation, connection, status).inc()
        self._request_seconds(operation).observe(seconds)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(name, text, labels, _PREFIX, registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(name, text, labels, _PREFIX, registry=self.registry)

    def _histogram(self, name: str, text: str, *labels: str) -> Histogram:
        return Histogram(name, text, labels, _PREFIX, registry=self.registry, buckets=_BUCKETS)


class VendorHealth(Struct):
    """A vendor's state as of the last call. Replicas exchange it, so new fields need defaults."""

    state: str = "unknown"
    seen_at: float = 0  # on the store's clock, which all replicas share
    last_error: str | None = None  # never the vendor's own message, which may hold a name
    last_error_at: Timestamp | None = None


class ConnectionMonitor:
    """Records one connection's metrics and the health of its vendor."""

    def __init__(
        self, metrics: Metrics, connection: str, now: Callable[[], float] = time.time
    ) -> None:
        self.health = VendorHealth()
        self._now = now
        self.transfers = metrics.transfers.labels(connection)
        self.uploaded = metrics.bytes.labels(connection, "upload")
        self.downloaded = metrics.bytes.labels(connection, "download")
        self.cache = {
            result: metrics.cache.labels(connection, result)
            for result in ("hit", "miss", "stale", "bypass")
        }
        # The series starts at zero, so that an alert sees the first failure as an increase.
        metrics.problems.labels(connection, OutcomeUnknown.code)
        self._metrics = metrics
        self._connection = connection
        self._vendor_calls = cache(partial(metrics.vendor_calls.labels, connection))
        self._vendor_seconds = metrics.vendor_seconds.labels(connection)

    @property
    def state(self) -> str:
        return self.health.state

    def vendor_called(self, operation: str, status: int | None, seconds: float) -> None:
        if status is None or status >= 500:
            answer = "no answer" if status is None else f"the status {status}"
            self._set_state("down", f"The vendor call `{operation}` got {answer}.")
        elif status != ABANDONED and self.state != "auth_failed":  # a 4xx also shows it is up
            self._set_state("up")
        label = "none" if not status else "429" if status == 429 else f"{status // 100}xx"
        self._vendor_calls(operation, label).inc()
        self._vendor_seconds.observe(seconds)

    def trace_call(self, call: Call, url: URL, status: int | None, seconds: float) -> None:
        if self._metrics.on_vendor_call is not None:
            self._metrics.on_vendor_call(self._connection, call, url, status, seconds)

    def vendor_retried(self, operation: str) -> None:
        self._metrics.retries.labels(self._connection, operation).inc()

    def signed_in(self, result: str) -> None:
        self._metrics.sign_ins.labels(self._connection, result).inc()

    def credentials_refused(self, detail: str) -> None:
        self._set_state("auth_failed", detail)

    def credentials_accepted(self) -> None:
        if self.state == "auth_failed":
            self._set_state("up")

    def _set_state(self, state: str, error: str | None = None) -> None:
        health = self.health
        changed = state != health.state
        health.state, health.seen_at = state, self._now()
        if error is not None:
            health.last_error = error
            health.last_error_at = timestamp(datetime.fromtimestamp(health.seen_at, UTC))
        if changed:
            self._metrics.on_health_change()
