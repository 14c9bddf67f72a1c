"""Vendor sessions, their encrypted storage, and protection against lock-outs."""
