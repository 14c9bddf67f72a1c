"""HTTP building blocks that know no route: requests and replies, inputs, headers and errors."""
