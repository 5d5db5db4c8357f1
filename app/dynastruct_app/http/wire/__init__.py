"""HTTP/1.1 on a socket: httptools parses, and these keep the order, the limits and the clocks.

`listener` accepts, `connection` turns bytes into exchanges, and `exchange` is one request with its reply.
"""
