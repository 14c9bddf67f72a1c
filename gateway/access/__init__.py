"""Authentication and authorization: clients, their scopes, tokens and signed URLs."""
