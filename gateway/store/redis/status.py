"""What there is to say about Redis just now: to callers, probes and the log."""

import time

import structlog

from gateway.store.contract import State
from gateway.store.redis.acl import CORE, find_denied
from gateway.store.redis.durability import survey
from gateway.store.redis.errors import Denied, cause_of
from gateway.store.redis.memory_guard import is_low_on_memory
from gateway.store.redis.topology.concurrently import each_of
from gateway.store.redis.topology.primaries import Primaries

log = structlog.get_logger()

_FULL_FOR_SECONDS = 2  # at its limit, Redis takes some writes and refuses others
_MEMORY_WARNING_SECONDS = 600
_CATCHING_UP_SECONDS = 1.5


class RedisStatus:
    def __init__(self, primaries: Primaries) -> None:
        self._primaries = primaries
        self._outage: tuple[State, str] | None = None
        self._full = (0.0, "")  # until when, and in what words
        self._denied: set[str] = set()
        self._low_on_memory = False
        self._logged: tuple[State, str] = ("up", "")
        self._surveyed: set[bytes] = set()
        self._next_memory_warning = 0.0
        self._steady_from = 0.0

    @property
    def current(self) -> tuple[State, str]:
        """The state and its cause."""
        if self._outage:
            return self._outage
        if self._denied:
            return "degraded", cause_of(Denied(self._denied))
        if time.monotonic() < self._full[0]:
            return "degraded", self._full[1]
        for primary in self._primaries.probe_keys:
            if primary.replication.trouble:
                return "degraded", primary.replication.trouble
        return "up", ""

    @property
    def low_on_memory(self) -> bool:
        return self._low_on_memory or time.monotonic() < self._full[0]

    @property
    def evicted_keys(self) -> int:
        return sum(int(each.facts.get("evicted_keys", 0)) for each in self._primaries.probe_keys)

    @property
    def steady(self) -> bool:
        """Up for so long that the other replicas have sent what an outage held back."""
        return self.current[0] == "up" and time.monotonic() >= self._steady_from

    def describe(self) -> str:
        state, cause = self.current
        return f"Redis {'is unreachable' if state == 'down' else 'refuses writes'}: {cause}."

    def note_outage(self, cause: str, *, answering: bool) -> None:
        self._outage = ("degraded" if answering else "down", cause)

    def note_recovery(self) -> None:
        if self._outage:
            self._steady_from = time.monotonic() + _CATCHING_UP_SECONDS
        self._outage = None

    def note_full(self, error: Exception) -> None:
        self._full = (time.monotonic() + _FULL_FOR_SECONDS, cause_of(error))

    def note_denial(self, denial: Denied) -> None:
        self._denied |= denial.commands

    async def start_afresh(self) -> None:
        self._denied = await find_denied(self._primaries, {*CORE, *self._denied})
        self._note_memory()
        await self._primaries.locator.review(each.facts for each in self._primaries.probe_keys)

    async def review(self, *, thorough: bool) -> None:
        """Ask again what a heartbeat does not show."""
        primaries = self._primaries.probe_keys
        if (identities := {primary.identity for primary in primaries}) != self._surveyed:
            for risk in (await survey(self._primaries)).risks:
                log.warning("redis may lose data", cause=risk.text)
            self._surveyed = identities
        if self._denied:
            self._denied = await find_denied(self._primaries, self._denied)
        await each_of(each.review(key, thorough=thorough) for each, key in primaries.items())
        await self._primaries.locator.review(each.facts for each in primaries)
        self._note_memory()

    def log_changes(self) -> None:
        if (current := self.current) != self._logged:
            state, cause = self._logged = current
            if state == "up":
                log.info("redis is back")
            else:
                log.warning(f"redis is {state}", cause=cause)

    def _note_memory(self) -> None:
        self._low_on_memory = any(
            is_low_on_memory(primary.facts) for primary in self._primaries.probe_keys
        )
        if self._low_on_memory and time.monotonic() >= self._next_memory_warning:
            self._next_memory_warning = time.monotonic() + _MEMORY_WARNING_SECONDS
            log.warning("redis is short of room", cause="it is near its `maxmemory`")
