"""A real PostgreSQL server and moto's S3, started on loopback for the tests that ask for them."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from pathlib import Path

import pytest

from tests.s3 import S3Server

PASSWORD = "s3cr3t-of-the-test"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Database:
    def __init__(self, port, name):
        self.url = f"postgresql://cfo:{PASSWORD}@127.0.0.1:{port}/{name}"

    def connect(self, autocommit=True):
        from adbc_driver_postgresql import dbapi

        return dbapi.connect(self.url, autocommit=autocommit)

    def run(self, *statements):
        """The rows of the last one, if it is a query."""
        with self.connect() as connection, connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)
            return cursor.fetchall() if statements[-1].startswith("select") else None


@pytest.fixture(scope="session")
def postgres_port():
    pytest.importorskip("adbc_driver_postgresql")
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    if not found:
        pytest.skip("PostgreSQL is not installed")
    tools, port = Path(found).resolve().parent, free_port()
    user = "nobody" if os.geteuid() == 0 else None  # The server refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:

        def run(tool, *arguments):
            command = [tools / tool, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        run("initdb", "-U", "cfo", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "-N")
        options = f"-p {port} -h 127.0.0.1 -k '' -c fsync=off"
        run("pg_ctl", "start", "-w", "-l", "log", "-o", options)
        yield port
        run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture
def warehouse(postgres_port, monkeypatch):
    """An empty database, named by $WAREHOUSE."""
    name = f"test_{uuid.uuid4().hex}"
    Database(postgres_port, "postgres").run(f"create database {name}")
    database = Database(postgres_port, name)
    monkeypatch.setenv("WAREHOUSE", database.url)
    return database


@pytest.fixture(scope="session")
def s3_server():
    pytest.importorskip("moto.server")
    with S3Server() as server:
        yield server


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """An empty bucket, as a boto3 resource, which the AWS variables lead to."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in s3_server.variables.items():
        monkeypatch.setenv(name, value)
    yield s3_server.new_bucket(f"test-{uuid.uuid4().hex}")
    s3_server.intercept = None


def put_without_http(bucket, key, content):
    """Put an object straight into the server's memory, which is much quicker than an upload."""
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    s3_backends[DEFAULT_ACCOUNT_ID]["aws"].put_object(bucket.name, key, content)
