"""Which changes to the settings a running gateway can take."""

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
    """The top-level settings and the tables that differ, such as `listen` and `clients.portal`."""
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
    """The running settings with the reloadable parts of the new ones.

    The mixture is validated too: dropping all keys while `listen` stays public must not pass.
    """
    try:
        merged = Settings(**asdict(running) | {name: getattr(new, name) for name in RELOADABLE})
        check_references(merged)
    except (ValueError, SettingsError) as error:
        raise SettingsError(
            f"they do not fit the settings that only a restart changes: {error}"
        ) from None
    return merged
