"""The vendor side: one contract, one HTTP transport and an adapter for each vendor."""
