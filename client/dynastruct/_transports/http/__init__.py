"""The way to a server. Read `transport.py` first.

    transport    routes, formats and retries
    pool         which connection a request gets
    connection   one HTTP/1.1 exchange, on a blocking socket; `awaited` under asyncio; `proxied` by httpx
    messages     the server's address, a request and a response

Each step is one coroutine for both APIs (see `_modes.py`).
"""
