"""A server under bad input: malformed requests, and requests past each limit."""
