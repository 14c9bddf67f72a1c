"""Real servers for the tests: Redis, the gateway, and a client for it."""
