"""Talks to clamd, and finds out what its OK is worth."""
