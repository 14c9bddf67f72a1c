"""The metadata cache, and what keeps it true after a write."""
