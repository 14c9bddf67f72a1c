"""Compares two versions of the settings, and applies the changes that need no restart."""

from msgspec.structs import asdict

from gateway.settings import Settings
from gateway.settings.file import SettingsError, check_references

RELOADABLE = (
    "connections",
    "clients",
    "local_client",
    "issuers",
    "signing_key",
    "webhooks",
    "reload_interval",
)


def differences(old: Settings, new: Settings) -> list[str]:
    """Name the settings and tables that differ, such as `listen` and `clients.portal`."""
    names = []
    for name, before in asdict(old).items():
        after = getattr(new, name)
        if isinstance(before, dict):
            names += [
                f"{name}.{key}" for key in before | after if before.get(key) != after.get(key)
            ]
        elif before != after:
            names.append(name)
    return names


def needing_restart(running: Settings, new: Settings) -> list[str]:
    return [name for name in differences(running, new) if name.split(".")[0] not in RELOADABLE]


def merge(running: Settings, new: Settings) -> Settings:
    """Return the running settings with the reloadable parts of the new ones.

    The result is validated again. For example, a reload must not remove all keys while `listen` is
    still a public address.
    """
    try:
        merged = Settings(**asdict(running) | {name: getattr(new, name) for name in RELOADABLE})
        check_references(merged)
    except (ValueError, SettingsError) as error:
        raise SettingsError(
            f"they do not fit the settings that only a restart changes: {error}"
        ) from None
    return merged
