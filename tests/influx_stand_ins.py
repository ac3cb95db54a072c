"""Stand-ins for InfluxDB 2 and 3, which cannot be had here. Each imitates its version's HTTP layer before a real 1.6.

The behaviour is that of their source: ``models/points.go`` of version 2, and ``influxdb3_server/src/http.rs`` and
``core/iox_v1_query_api/src/handler.rs`` of version 3.
"""

import json
import threading
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

PRECISIONS = {"us": "u", "ms": "ms", "s": "s"}  # in the words of 1.6; any other is taken as nanoseconds
FORM = "application/x-www-form-urlencoded"


class StandIn(ThreadingHTTPServer):
    """``refusal`` is a status and a body with which it answers every write. ``routes`` lists those that were asked."""

    def __init__(self, real, version, may_read=True):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.real, self.version, self.may_read = f"http://127.0.0.1:{real.port}", version, may_read
        self.rewrite = lambda body: body
        self.url, self.refusal, self.routes = f"http://127.0.0.1:{self.server_port}/plant", None, []
        real.query("CREATE DATABASE plant")

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self.do_POST()

    def do_POST(self):
        server, url = self.server, urlsplit(self.path)
        query, body = dict(parse_qsl(url.query)), self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.routes.append(url.path)
        if url.path == "/query":
            is_form = self.headers.get("Content-Type", "").startswith(FORM)
            if not server.may_read:
                return self._answer(401, b'{"code":"unauthorized","message":"insufficient permissions"}')
            if server.version == 3 and self.command == "POST" and not is_form:
                return self._answer(400, b'{"error":"invalid mime type (text/plain)"}')
            return self._pass_on("/query", query | (dict(parse_qsl(body.decode())) if is_form else {}), b"")
        if server.refusal:
            return self._answer(server.refusal[0], json.dumps({"error": server.refusal[1]}).encode())
        if url.path == "/api/v2/write" and server.version == 2 and not query.get("org"):
            return self._answer(400, b'{"code":"invalid","message":"Please provide either orgID or org"}')
        precision = PRECISIONS.get(query.get("precision"), "n")
        return self._pass_on(
            "/write", {"db": query.get("db") or query["bucket"], "precision": precision}, server.rewrite(body)
        )

    def _pass_on(self, route, query, body):
        try:
            with urllib.request.urlopen(f"{self.server.real}{route}?{urlencode(query)}", body, timeout=30) as answer:
                self._answer(answer.status, answer.read())
        except urllib.error.HTTPError as error:
            text = error.read()
            self._answer(422 if self.server.version == 2 and b"partial write" in text else error.code, text)

    def _answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
