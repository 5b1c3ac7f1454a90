"""Serve the HTTP side of a fake mailer."""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Request(NamedTuple):
    path: str
    headers: dict  # with names in lower case
    body: bytes
    method: str = "POST"

    @property
    def json(self):
        return json.loads(self.body)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1  # one packet for each answer

    def do_POST(self):
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        headers = {name.lower(): value for name, value in self.headers.items()}
        is_whole = len(body) == length and (length > 0 or self.command == "GET")
        request = Request(self.path, headers, body, self.command)
        answer = self.server.fake.answer(request) if is_whole else None
        if answer is None or answer.status is None:
            self.close_connection = True
            return
        text = answer.text.encode()
        self.send_response(answer.status)
        for name, value in (answer.headers | {"Content-Length": len(text)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(text)

    do_GET = do_PUT = do_DELETE = do_POST

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):  # A killed client is no fault.
            super().handle_error(request, client_address)
