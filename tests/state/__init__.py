"""What replicas share: the cache, sessions, locks, pacing and idempotency records."""
