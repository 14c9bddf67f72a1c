"""What signed URLs need of the settings."""

from gateway.access.signing import Signer
from gateway.settings import Settings
from gateway.settings.clients import listed

_SAFE_LENGTH = 32


def open_signer(settings: Settings) -> Signer | None:
    keys = listed(settings.signing_key)
    return Signer(*keys) if keys else None


def signing_key_warning(settings: Settings) -> str | None:
    keys = listed(settings.signing_key)
    if all(len(key) >= _SAFE_LENGTH for key in keys):
        return None
    return (
        "`signing_key` is short: whoever has one signed URL can try guesses against it, and then "
        f"forge others. Use {_SAFE_LENGTH} or more random characters: `openssl rand -hex 32`."
    )
