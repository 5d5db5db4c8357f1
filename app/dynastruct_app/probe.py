"""The container's health check: exits with 0 if the server beside it is ready. It imports nothing heavy."""

import http.client
import os
import ssl
import sys

if __name__ == "__main__":
    port = os.environ.get("DYNASTRUCT_PORT", "")
    address = "127.0.0.1", int(port) if port.strip().isdecimal() else 7450  # Kubernetes may put a URL there.
    connection = http.client.HTTPConnection(*address, timeout=4)
    if os.environ.get("DYNASTRUCT_TLS_CERT"):
        # The certificate names the public host, and this request carries no secret.
        connection = http.client.HTTPSConnection(
            *address, timeout=4, context=ssl._create_unverified_context()
        )
    try:
        connection.request("GET", "/readyz")
        sys.exit(connection.getresponse().status != 200)
    except OSError as error:
        sys.exit(f"no answer: {error}")
