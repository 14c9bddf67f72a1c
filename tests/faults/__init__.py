"""What callers get when a vendor, the network or the caller itself fails."""
