"""The keys of a connection's epochs: random tokens whose deletion invalidates its whole cache."""

from gateway.store.contract import make_key


def epoch_key(connection: str) -> str:
    return make_key(connection, "epoch")


def revision_epoch_key(connection: str) -> str:
    """Revisions have their own epoch, because the cache's changes too often for stable ETags."""
    return make_key(connection, "revision-epoch1")


def reset_keys_of(connection: str) -> list[str]:
    """Return the keys that the store must delete whenever it may have missed a write."""
    return [epoch_key(connection), revision_epoch_key(connection)]
