"""State that replicas share. `local` and `redis` each implement all of `contract`."""
