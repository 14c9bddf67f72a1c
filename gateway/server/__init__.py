"""The HTTP server: sockets, the wire protocol, start-up and shutdown."""
