"""The keys of the random tokens that void all of a connection's cache when they are deleted."""

from gateway.store.contract import make_key


def epoch_key(connection: str) -> str:
    return make_key(connection, "epoch")


def revision_epoch_key(connection: str) -> str:
    """Apart from the cache's, which ends too often for an ETag that a caller holds."""
    return make_key(connection, "revision-epoch1")


def reset_keys_of(connection: str) -> list[str]:
    """What the store must delete whenever it may have missed a write."""
    return [epoch_key(connection), revision_epoch_key(connection)]
