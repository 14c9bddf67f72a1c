"""What signed URLs need of the running gateway."""

from gateway.access.signing import Signer
from gateway.settings import Settings


def open_signer(settings: Settings) -> Signer | None:
    keys = settings.signing_key
    return None if keys is None else Signer(keys if isinstance(keys, str) else keys[0])
