"""Bullhorn entity files."""
