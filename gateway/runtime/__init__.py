"""The running gateway and its connections, which are passed to every operation."""
