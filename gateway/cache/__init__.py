"""The metadata cache, its invalidation after a write, and the notes of recent writes."""
