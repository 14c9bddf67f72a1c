"""The one HTTP client: timeouts, pacing, retries, redirects and bodies of known length."""
