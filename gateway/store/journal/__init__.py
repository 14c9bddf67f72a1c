"""An append-only log of bounded age and size: a Redis stream, or a file in `state_dir`."""
