"""Telling apps what changed: the watch on the vendors, and webhooks."""
