"""Erasure of one parent: its files at the vendor, and all that the gateway holds about them."""
