"""The store in Redis, which replicas share."""

from gateway.store.redis.store import RedisStore

__all__ = ["RedisStore"]
