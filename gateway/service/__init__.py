"""The operations: what a caller can ask for, written once for all vendors."""
