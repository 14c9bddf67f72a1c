"""Tells vendor accounts apart."""

from adapters.settings import ConnectionSettings
from gateway.store.digests import digest


def account_digest(settings: ConnectionSettings) -> str:
    """Where the settings name no user, only the secrets tell one account from another."""
    urls = settings.urls()
    named = any(part and part not in urls.values() for part in settings.account())
    return digest(settings.vendor, urls, settings.account(), () if named else settings.secrets())
