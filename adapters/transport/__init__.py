"""The HTTP client for all vendors: timeouts, rate limits, retries, redirects and bodies."""
