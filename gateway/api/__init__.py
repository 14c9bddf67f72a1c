"""The routes, their callers, and the OpenAPI document."""
