"""4hse path-based attachments."""
