"""HTTP itself, knowing no route: the exchange, inputs, forms, problems and headers."""
