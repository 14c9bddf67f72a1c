"""Tracks the state of Redis and its cause, for error messages, health probes and the log."""

import time

import structlog

from gateway.store.contract import StoreState
from gateway.store.redis.acl import CORE_COMMANDS, find_denied
from gateway.store.redis.durability import check_durability
from gateway.store.redis.errors import CommandDeniedError, cause_of
from gateway.store.redis.memory_guard import is_low_on_memory
from gateway.store.redis.topology.gather import gather_all
from gateway.store.redis.topology.primaries import Primaries

log = structlog.get_logger()

_FULL_FOR_SECONDS = 2  # at its limit, Redis takes some writes and refuses others
_MEMORY_WARNING_SECONDS = 600
_CATCHING_UP_SECONDS = 1.5


class RedisStatus:
    def __init__(self, primaries: Primaries) -> None:
        self._primaries = primaries
        self._outage: tuple[StoreState, str] | None = None
        self._full_until = 0.0
        self._full_cause = ""
        self._denied: set[str] = set()
        self._low_on_memory = False
        self._logged: tuple[StoreState, str] = ("up", "")
        self._checked_servers: set[bytes] = set()
        self._next_memory_warning = 0.0
        self._caught_up_at = 0.0

    @property
    def current(self) -> tuple[StoreState, str]:
        """The state and its cause."""
        if self._outage:
            return self._outage
        if self._denied:
            return "degraded", cause_of(CommandDeniedError(self._denied))
        if time.monotonic() < self._full_until:
            return "degraded", self._full_cause
        for primary in self._primaries:
            if primary.replication.problem:
                return "degraded", primary.replication.problem
        return "up", ""

    @property
    def low_on_memory(self) -> bool:
        return self._low_on_memory or time.monotonic() < self._full_until

    @property
    def evicted_keys(self) -> int:
        return sum(int(each.info.get("evicted_keys", 0)) for each in self._primaries)

    @property
    def caught_up(self) -> bool:
        """Whether Redis has been up long enough for all replicas to send their delayed writes."""
        return self.current[0] == "up" and time.monotonic() >= self._caught_up_at

    def describe(self) -> str:
        state, cause = self.current
        return f"Redis {'is unreachable' if state == 'down' else 'refuses writes'}: {cause}."

    def note_outage(self, cause: str, *, reachable: bool) -> None:
        self._outage = ("degraded" if reachable else "down", cause)

    def note_recovery(self) -> None:
        if self._outage:
            self._caught_up_at = time.monotonic() + _CATCHING_UP_SECONDS
        self._outage = None

    def note_full(self, error: Exception) -> None:
        self._full_until = time.monotonic() + _FULL_FOR_SECONDS
        self._full_cause = cause_of(error)

    def note_denial(self, denial: CommandDeniedError) -> None:
        self._denied |= denial.commands

    async def reset(self) -> None:
        """Rebuild the status after a handshake."""
        self._denied = await find_denied(self._primaries, {*CORE_COMMANDS, *self._denied})
        self._note_memory()
        await self._primaries.locator.refresh(each.info for each in self._primaries)

    async def refresh(self, *, thorough: bool) -> None:
        """Check what a heartbeat does not show: durability, the ACL, replication and memory."""
        primaries = self._primaries.probe_keys
        if (identities := {primary.identity for primary in primaries}) != self._checked_servers:
            for issue in (await check_durability(self._primaries)).issues:
                log.warning("redis may lose data", cause=issue.text)
            self._checked_servers = identities
        if self._denied:
            self._denied = await find_denied(self._primaries, self._denied)
        await gather_all(each.refresh(key, thorough=thorough) for each, key in primaries.items())
        await self._primaries.locator.refresh(each.info for each in primaries)
        self._note_memory()

    def log_changes(self) -> None:
        if (current := self.current) != self._logged:
            state, cause = self._logged = current
            if state == "up":
                log.info("redis is back")
            else:
                log.warning(f"redis is {state}", cause=cause)

    def _note_memory(self) -> None:
        self._low_on_memory = any(is_low_on_memory(primary.info) for primary in self._primaries)
        if self._low_on_memory and time.monotonic() >= self._next_memory_warning:
            self._next_memory_warning = time.monotonic() + _MEMORY_WARNING_SECONDS
            log.warning("redis is short of room", cause="it is near its `maxmemory`")
