"""One suite for every vendor and both stores. Declared capabilities choose what is expected."""
