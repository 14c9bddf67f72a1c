"""The settings on which replicas that share a Redis must agree, and how they are compared."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from msgspec import Struct

from gateway.runtime.accounts import account_digest
from gateway.runtime.gateway import Gateway
from gateway.settings.clients import as_tuple
from gateway.store.digests import digest

_DIGEST_LENGTH = 12
_MAX_REPLICAS_SHOWN = 3


class SettingDigests(Struct):
    """Digests of one replica's settings.

    Only the settings that a replica lists are compared, so a sidecar may have fewer connections.
    """

    values: dict[str, str] = {}  # by setting
    accounts: dict[str, str] = {}  # by connection


class SettingDifference(NamedTuple):
    setting: str
    detail: str


def setting_digests(gateway: Gateway) -> SettingDigests:
    settings, accounts = gateway.settings, {}
    values: dict[str, object] = {"events": settings.events is not None}
    if settings.events is not None:
        values["events.retention"] = float(settings.events.retention)
        values["events.max_size"] = int(settings.events.max_size)
    # A sidecar without a signing key never receives signed URLs, so its key is not compared.
    if settings.signing_key is not None or settings.local_client is None:
        values["signing_key"] = sorted(set(as_tuple(settings.signing_key)))
    for name, config in settings.connections.items():
        table, connection = f"connections.{name}", gateway.connections[name]
        values[table] = account = account_digest(config)
        values[f"{table}.rate_limit"] = float(config.rate_limit)
        values[f"{table}.monthly_calls"] = config.monthly_calls
        values[f"{table}.scan"] = connection.scanner is not None
        for client, rights in settings.clients.items():
            values[f"clients.{client}.monthly_calls.{name}"] = rights.monthly_calls.get(name)
        if not connection.capabilities.caller_auth:
            accounts[name] = account[:_DIGEST_LENGTH]
    digests = {name: digest(name, value)[:_DIGEST_LENGTH] for name, value in values.items()}
    return SettingDigests(digests, accounts)


def differences(replicas: Mapping[str, SettingDigests]) -> list[SettingDifference]:
    return sorted([*_different_values(replicas), *_different_names(replicas)])


def _different_values(replicas: Mapping[str, SettingDigests]) -> Iterator[SettingDifference]:
    holders = defaultdict[str, dict[str, list[str]]](lambda: defaultdict(list))
    for replica, digests in replicas.items():
        for setting, value in digests.values.items():
            holders[setting][value].append(replica)
    connections = {f"connections.{name}" for each in replicas.values() for name in each.accounts}
    for setting, groups in holders.items():
        if len(groups) > 1:
            what = f"`{setting}`"
            if setting in connections:
                what = f"The vendor account of {what}"
            elif setting.startswith("connections.") and setting.endswith(".scan"):
                what = f"Scanning (`clamd` and {what})"
            sides = " and another on ".join(map(_format_replicas, groups.values()))
            yield SettingDifference(setting, f"{what} has one value on {sides}.")


def _different_names(replicas: Mapping[str, SettingDigests]) -> Iterator[SettingDifference]:
    """Find accounts with different connection names. The cache, feed and limits go by name."""
    holders = defaultdict[str, dict[str, list[str]]](lambda: defaultdict(list))
    for replica, digests in replicas.items():
        for account in set(digests.accounts.values()):
            names = sorted(name for name, each in digests.accounts.items() if each == account)
            holders[account][", ".join(f"connections.{name}" for name in names)].append(replica)
    for groups in holders.values():
        if len(groups) > 1:
            sides = " and ".join(
                f"`{names}` on {_format_replicas(on)}" for names, on in groups.items()
            )
            detail = f"One vendor account is {sides}. Give it the same name everywhere."
            yield SettingDifference(" or ".join(sorted(groups)), detail)


def _format_replicas(replicas: list[str]) -> str:
    more = len(replicas) - _MAX_REPLICAS_SHOWN
    return ", ".join(replicas[:_MAX_REPLICAS_SHOWN]) + (f" and {more} more" if more > 0 else "")
