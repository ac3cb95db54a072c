"""The container's health check: status 0 if the twin on the given loopback port is ticking, and 1 if not."""

import http.client
import os
import ssl
import sys

port = int(sys.argv[1])
connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
if os.environ.get("TWIN_HTTP_CERT_FILE"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE  # it names the host, and no secret is sent
    connection = http.client.HTTPSConnection("127.0.0.1", port, timeout=10, context=context)
try:
    connection.request("GET", "/healthz")
    answer = connection.getresponse()
    if answer.status != 200:
        sys.exit(answer.read().decode(errors="replace"))
except (OSError, http.client.HTTPException) as error:
    sys.exit(f"The twin does not answer on port {port}: {error}")
