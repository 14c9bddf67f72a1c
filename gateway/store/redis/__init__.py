"""The store that replicas share."""

from gateway.store.redis.store import RedisStore

__all__ = ["RedisStore"]
