"""Identifies the vendor account that a connection's settings sign in to."""

from adapters.settings import ConnectionSettings
from gateway.store.digests import digest


def account_digest(settings: ConnectionSettings) -> str:
    """Hash the account's identity. The secrets count only if the settings name no user."""
    urls = settings.urls()
    names_user = any(part and part not in urls.values() for part in settings.account())
    return digest(
        settings.vendor, urls, settings.account(), () if names_user else settings.secrets()
    )
