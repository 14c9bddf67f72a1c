"""Keeps a connection signed in, with one sign-in or refresh at a time across replicas."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import structlog
from msgspec.structs import replace

from adapters.errors import (
    GatewayError,
    InProgress,
    TokenRejected,
    Unavailable,
    VendorAuthFailed,
    VendorTimeout,
)
from adapters.sessions import PasswordRefused, Session, SignIn
from gateway.credentials.backoff import Backoff, pauses_overridden
from gateway.credentials.vault import Vault
from gateway.locks.lease import require_leases
from gateway.locks.named_locks import Locks
from gateway.locks.single_flight import SingleFlight
from gateway.metrics import ConnectionMonitor
from gateway.store.contract import StoreUnavailable
from gateway.supervisor import Supervisor, stop_task

T = TypeVar("T")
log = structlog.get_logger()

_RENEW_AT = 0.9  # of a token's lifetime
_FRESH_UNTIL = 0.25  # of a token's lifetime, for a call that asks for a `fresh` one
_MAX_SESSIONS_PER_CALL = 3  # the current one, a newer saved one, and a new one
_REJECTIONS_BEFORE_BACKOFF = 3
_RENEWAL_SECONDS = 120
_GUARD_SECONDS = 10  # a flush, a failover or a rotation triggers an earlier check
_RESAVE_SECONDS = 0.1
_CLOSING_PATIENCE = 4
_SIGNED_IN_REFUSALS = (400, 403, 404, 409, 422)  # statuses that show that the token was accepted
_NEW_PASSWORD = (
    " If the password was changed at the vendor, put the new one in the connection's settings, and "
    "reload or restart the gateway."
)


@dataclass
class SessionState:
    """Shared by the keepers of a connection's old and new versions after a reload."""

    session: Session | None = None  # the newest that this process knows
    unsaved: bool = False  # a save has failed, and none has been confirmed since
    guards: int = 0  # the number of keepers that would save it again if it were lost


class SessionKeeper:
    def __init__(
        self,
        sign_in: SignIn,
        vault: Vault,
        locks: Locks,
        backoff: Backoff | Callable[[], Backoff],  # a callable defers the vault's key derivation
        monitor: ConnectionMonitor,
        tasks: Supervisor | None = None,
        state: SessionState | None = None,
    ) -> None:
        self._state = state or SessionState()
        self._backoff_source = backoff
        self._sign_in = sign_in
        self._vault = vault
        self._locks = locks
        self._monitor = monitor
        self._renewals: SingleFlight[Session] = SingleFlight()
        self._rejected_when_new: set[float] = set()
        self._renewing = 0
        self._guard = None
        if sign_in.irreplaceable:
            self._state.guards += 1
            self._guard = (tasks or Supervisor()).start("token_guard", self._keep_token_saved)

    async def run(self, call: Callable[[Session], Awaitable[T]], *, fresh: bool = False) -> T:
        try:
            result = await self._run(call, _FRESH_UNTIL if fresh else _RENEW_AT)
        except VendorAuthFailed as refusal:
            self._monitor.credentials_refused(refusal.detail)
            raise
        except GatewayError as error:
            if error.vendor is not None and error.vendor.status in _SIGNED_IN_REFUSALS:
                self._monitor.credentials_accepted()
            raise
        self._monitor.credentials_accepted()
        return result

    async def _run(self, call: Callable[[Session], Awaitable[T]], max_age: float) -> T:
        started = self._vault.store.now()
        session = self._state.session
        if session is None or self._is_older(session, max_age):
            session = await self._next_session(session, None, max_age)
        rejections = 0
        while True:
            try:
                result = await call(session)
            except TokenRejected as rejection:
                rejections += 1
                renewed_for_this = rejections > 1 and session.issued_at >= started
                if renewed_for_this or rejections == _MAX_SESSIONS_PER_CALL:
                    await self._note_rejected(session, rejection)
                    raise
                session = await self._next_session(session, rejection, max_age)
            else:
                self._rejected_when_new.clear()
                return result

    async def close(self, hurry: asyncio.Event | None = None) -> None:
        """Stop, but let a running refresh finish, or it could spend a token and lose the new one.

        The refresh may run until `hurry` is set, and then for a few seconds more.
        """
        while self._renewing and hurry and not hurry.is_set():  # noqa: ASYNC110
            await asyncio.sleep(_RESAVE_SECONDS)
        await self._renewals.close(_CLOSING_PATIENCE)
        if self._guard is not None:
            await stop_task(self._guard)
            self._state.guards -= 1
            if self._state.guards:  # another keeper goes on guarding the token
                return
            if self._state.session is not None:
                await self._save_if_lost()
            deadline = time.monotonic() + _CLOSING_PATIENCE
            while self._state.unsaved and time.monotonic() < deadline:
                await asyncio.sleep(_RESAVE_SECONDS)
                await self._save_if_lost()
            if self._state.unsaved:
                log.error("a rotated token may be lost, since it could not be saved")

    @cached_property
    def _backoff(self) -> Backoff:
        return self._backoff_source() if callable(self._backoff_source) else self._backoff_source

    async def _next_session(
        self, old: Session | None, rejection: TokenRejected | None, max_age: float
    ) -> Session:
        async def renewal() -> Session:
            self._renewing += 1
            try:
                return await self._replace(old, rejection, max_age)
            finally:
                self._renewing -= 1

        return await self._renewals.share((old, max_age, pauses_overridden.get()), renewal)

    async def _replace(
        self, old: Session | None, rejection: TokenRejected | None, max_age: float
    ) -> Session:
        """Return a session other than `old`: one that another replica saved, or else a new one."""
        with suppress(StoreUnavailable):
            await self._adopt_saved()
        if session := self._usable_session(old, max_age):
            return session
        try:
            async with self._locks.hold(
                self._vault.key("lock"),
                wait=_RENEWAL_SECONDS,
                need_store=self._sign_in.irreplaceable,
            ):
                try:
                    await self._adopt_saved()
                except StoreUnavailable:
                    if self._sign_in.irreplaceable:
                        raise  # the unreadable session may be newer, and must not be overwritten
                if session := self._usable_session(old, max_age):
                    return session
                if rejection is not None and not rejection.renewable:
                    raise rejection
                await self._backoff.check()
                await require_leases()  # after a stall, the token may be spent already
                if self._sign_in.irreplaceable and self._state.session is not None:
                    # Before the token is spent, prove that its successor can be saved.
                    await self._vault.save(self._state.session)
                return await self._renew()
        except StoreUnavailable as error:
            raise Unavailable(
                "The token must be refreshed, but it works only once and its successor could not "
                f"be saved. {error.detail}"
            ) from None
        except InProgress:
            raise VendorTimeout("A sign-in on another replica does not end.") from None

    def _usable_session(self, old: Session | None, max_age: float) -> Session | None:
        """Return the newest known session, or the initial one, unless it is `old` or too old."""
        session = self._state.session = self._state.session or self._sign_in.initial
        if session is None or session == old or self._is_older(session, max_age):
            return None
        return session

    async def _adopt_saved(self) -> Session | None:
        saved = await self._vault.load()
        known = self._state.session
        if saved and (known is None or saved.issued_at > known.issued_at):
            self._state.session = saved
            if not self._rejected_when_new:
                await self._backoff.clear()
        return saved

    async def _renew(self) -> Session:
        previous = self._state.session
        try:
            async with asyncio.timeout(_RENEWAL_SECONDS):
                session = await self._sign_in.renew(previous)
        except VendorAuthFailed as refusal:
            # A failover can lose the lock, and so let another replica spend the token first.
            with suppress(StoreUnavailable):
                await self._adopt_saved()
            if self._state.session is not None and self._state.session != previous:
                return self._state.session
            self._monitor.signed_in("refused")
            if isinstance(refusal, PasswordRefused):
                refusal.detail += _NEW_PASSWORD
            await self._backoff.record(refusal)
            raise
        except (GatewayError, TimeoutError) as error:
            self._monitor.signed_in("failed")
            if isinstance(error, TimeoutError):
                raise VendorTimeout("The vendor's sign-in does not end.") from None
            raise
        self._monitor.signed_in("ok")
        # The new session must be later than the previous one, even if the clock is behind.
        issued_at = max(self._vault.store.now(), previous.issued_at + 0.001 if previous else 0)
        session = replace(session, issued_at=issued_at)
        try:
            await self._vault.save(session)
        except StoreUnavailable as error:
            log.warning("a new session is held only in memory", cause=error.detail)
            self._state.unsaved = True
        finally:
            self._state.session = session
        if self._sign_in.irreplaceable:
            self._vault.store.replicas.request_recheck()  # so that every replica holds a copy
        if not self._rejected_when_new:
            await self._backoff.clear()
        return session

    async def _note_rejected(self, session: Session, rejection: TokenRejected) -> None:
        """Back off if a vendor keeps rejecting new tokens, or every request would sign in."""
        if session.issued_at not in self._rejected_when_new:
            self._rejected_when_new.add(session.issued_at)
            if len(self._rejected_when_new) >= _REJECTIONS_BEFORE_BACKOFF:
                await self._backoff.record(rejection)

    async def _keep_token_saved(self) -> None:
        await self._vault.wait_for_key()
        while True:
            await self._save_if_lost()
            await self._vault.store.replicas.wait_for_recheck(
                _RESAVE_SECONDS if self._state.unsaved else _GUARD_SECONDS
            )

    async def _save_if_lost(self) -> None:
        """Save the only copy of a rotated token again after a flush, a restart or a failed save."""
        with suppress(StoreUnavailable, InProgress):
            if await self._session_to_save():
                async with self._locks.hold(self._vault.key("lock"), wait=0, need_store=True):
                    if session := await self._session_to_save():
                        await self._vault.save(session)
                        self._state.unsaved = False

    async def _session_to_save(self) -> Session | None:
        saved = await self._adopt_saved()
        session = self._state.session
        newer = session and session.issued_at > (saved.issued_at if saved else 0)
        return session if newer or self._state.unsaved else None

    def _is_older(self, session: Session, share_of_lifetime: float) -> bool:
        if session.lifetime is None:
            return False
        return self._vault.store.now() - session.issued_at > session.lifetime * share_of_lifetime
