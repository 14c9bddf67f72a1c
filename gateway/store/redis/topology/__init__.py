"""Finds Redis's primaries and talks to them: one server, one under Sentinel, or a cluster."""
