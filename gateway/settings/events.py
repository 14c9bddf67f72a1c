"""The settings of the event feed and of webhooks."""

from collections.abc import Mapping

from adapters.settings import ConnectionSettings, Seconds, SettingsTable, Text


class EventSettings(SettingsTable, kw_only=True):
    retention: Seconds = 7 * 86400


class WebhookSettings(SettingsTable, kw_only=True):
    url: Text
    secret: Text | tuple[Text, ...]
    connections: tuple[str, ...] | None = None
    types: tuple[str, ...] | None = None


def check_events(
    events: EventSettings | None,
    webhooks: Mapping[str, WebhookSettings],
    connections: Mapping[str, ConnectionSettings],
) -> None:
    if webhooks and events is None:
        raise ValueError("webhooks: they read the feed, so add an [events] table")
