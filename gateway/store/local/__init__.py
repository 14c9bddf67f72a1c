"""The store of a single process: bounded memory, and files in `state_dir`."""
