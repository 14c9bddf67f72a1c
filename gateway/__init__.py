"""The attachment gateway: HTTP API, operations, shared state and the sandbox."""
