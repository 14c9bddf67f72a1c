"""The running gateway and its connections: all that an operation is handed."""
