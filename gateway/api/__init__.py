"""The HTTP API: routes, middleware, authentication and the OpenAPI document."""
