"""A stand-in for SendGrid on this machine, which counts the emails that it is asked for."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_KEY_VARIABLE = "CFO_DEMO_KEY"
_POLL_SECONDS = 0.02  # The server takes up to this long to notice that it should stop.


@dataclass
class LocalMailer:
    """This holds how to reach the stand-in, and what it has been sent."""

    settings: str = ""  # a [delivery] section for cfo.toml
    emails: int = 0


@contextmanager
def local_mailer() -> Iterator[LocalMailer]:
    """Serve on a free port of 127.0.0.1, and accept every request, until the block ends."""
    mailer = LocalMailer()
    lock = threading.Lock()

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
        threading.Thread(target=server.serve_forever, args=(_POLL_SECONDS,), daemon=True).start()
        mailer.settings = (
            f'\n[delivery]\nmailer = "sendgrid"\nkey = "${_KEY_VARIABLE}"\n'
            f'url = "http://127.0.0.1:{server.server_port}"  # the demo\'s stand-in, while it ran\n'
        )
        os.environ[_KEY_VARIABLE] = "unchecked"
        try:
            yield mailer
        finally:
            del os.environ[_KEY_VARIABLE]
            server.shutdown()
