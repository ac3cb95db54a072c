"""A mail server and a webhook receiver on loopback, which can be stopped and started again."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.servers import free_port

SECRET = "s3cr3t-t0ken"


class MailServer:
    def __init__(self):
        self.port, self.mails, self._server = free_port(), [], None
        addresses = "from=twin@example.org&to=shift@example.org"
        self.url = f"mailto://twin:{SECRET}@127.0.0.1:{self.port}?smtp=127.0.0.1&mode=insecure&{addresses}"

    @property
    def subjects(self):
        return [mail["Subject"] for mail in self.mails]

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def start(self):
        def check(_server, _session, _envelope, _mechanism, login):
            return AuthResult(success=login.password == SECRET.encode(), handled=False)

        self._server = Controller(self, "127.0.0.1", self.port, authenticator=check, auth_require_tls=False)
        self._server.start()

    def stop(self):
        if self._server:
            self._server.stop()
            self._server = None


class Webhook:
    def __init__(self):
        self.port, self.posts, self.status, self._server = free_port(), [], 200, None
        self.url = f"json://127.0.0.1:{self.port}/{SECRET}"

    @property
    def subjects(self):
        return [post["title"] for post in self.posts]

    def start(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                post, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), hook.status
                status = 400 if post["title"] == "refuse this" else status
                if status == 200:
                    hook.posts.append(post)
                self.send_response(status, self.path)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.05,)).start()

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None
