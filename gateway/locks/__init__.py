"""Leases, path locks, leader election and single flight."""
