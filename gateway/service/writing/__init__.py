"""The steps that writes share: validation, locking, idempotency and the post-write hooks."""
