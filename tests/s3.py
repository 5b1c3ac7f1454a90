"""moto's S3 on loopback, with what a test or a benchmark needs to watch it or to make it misbehave."""

import io
import logging
import os
import threading
from urllib.parse import parse_qs


class S3Server:
    """Serves S3 alone, since moto's whole server searches all its services at every request.

    `intercept(method, path, query, environ)` sees each request first. It may change `environ`, and
    may return an HTTP status and S3's code for it, which are then the answer.
    """

    def __enter__(self):
        from moto.server import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto, self._lock = create_backend_app("s3"), threading.Lock()
        self.intercept, self.bytes_received = None, 0
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        self.variables = {
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._server.server_port}",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }
        return self

    def __exit__(self, *_):
        self._server.shutdown()

    def use(self):
        """Make this process and its children reach this server and no other, with dummy keys."""
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            del os.environ[name]
        os.environ.update(self.variables)

    def new_bucket(self, name):
        """Return it as a boto3 resource. `variables` must be in the environment."""
        import boto3

        assert os.environ["AWS_ENDPOINT_URL"] == self.variables["AWS_ENDPOINT_URL"]
        return boto3.Session().resource("s3", region_name="us-east-1").create_bucket(Bucket=name)

    def _answer(self, environ, respond):
        # The body is read first, as S3 does: a client that stalls or dies in it has written nothing.
        length = int(environ.get("CONTENT_LENGTH") or 0)
        body = environ["wsgi.input"].read(length)
        environ["wsgi.input"] = io.BytesIO(body)
        request = environ["REQUEST_METHOD"], environ["PATH_INFO"], parse_qs(environ["QUERY_STRING"])
        refusal = self.intercept and self.intercept(*request, environ)
        if refusal := refusal or (len(body) < length and (400, "IncompleteBody")):
            respond(f"{refusal[0]} Refused", [("Content-Type", "application/xml")])
            return [f"<Error><Code>{refusal[1]}</Code><Message>No</Message></Error>".encode()]
        with self._lock:  # moto checks a condition and then writes, and S3 does both at once.
            self.bytes_received += length
            return list(self._moto(environ, respond))
