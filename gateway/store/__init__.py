"""Shared state behind one small protocol: in this process, or in Redis."""
