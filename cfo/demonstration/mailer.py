"""A stand-in for SendGrid on this machine, which counts the emails that it is asked for."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_KEY = "CFO_DEMO_KEY"


@dataclass
class LocalMailer:
    settings: str = ""  # for cfo.toml
    emails: int = 0


@contextmanager
def local_mailer() -> Iterator[LocalMailer]:
    mailer, lock = LocalMailer(), threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            call = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            with lock:
                mailer.emails += len(call["personalizations"])
            self.send_response(202)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        mailer.settings = (
            f'\n[delivery]\nmailer = "sendgrid"\nkey = "${_KEY}"\n'
            f'url = "http://127.0.0.1:{server.server_port}"  # the demo\'s stand-in, while it ran\n'
        )
        os.environ[_KEY] = "unchecked"
        try:
            yield mailer
        finally:
            del os.environ[_KEY]
            server.shutdown()
