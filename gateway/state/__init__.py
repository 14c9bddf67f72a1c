"""What replicas agree on: the cache, locks, pacing and vendor sessions."""
