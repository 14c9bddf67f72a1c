"""Finds the changes that were made at a vendor, and adds them to the feed."""
