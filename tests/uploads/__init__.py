"""Upload URLs and tus."""
