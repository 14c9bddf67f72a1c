"""Tells apps what has changed: reading the feed, watching the vendors, and webhooks."""
