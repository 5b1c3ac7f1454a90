"""These tests run a workspace in a bucket of a local S3 server.

Every command works in a new temporary folder, as it would on a new worker. The *head* is the object
that holds the locks and names the latest commit.
"""

import hashlib
import json
import tempfile
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.base.files import bucket as addresses
from cfo.store.storage import head, storage_at
from cfo.store.storage.mirror import Mirror
from cfo.store.workspace import Workspace
from tests.campaign.delivery.running import run, set_up, signups, states
from tests.helpers import places_holding, write, write_log
from tests.mailers.fakes import FakeBraze, FakeSendGrid, FakeWebhook

pytestmark = pytest.mark.xdist_group("servers")
HEAD = "team/work/.cfo/head.json"


@pytest.fixture
def workspace(bucket, monkeypatch, in_an_empty_folder):
    """Put the default workspace in the bucket and temporary files under disk/, and return its
    address.
    """
    address = f"s3://{bucket.name}/team/work"
    monkeypatch.setenv("CFO_WORKSPACE", address)
    Path("disk").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("disk").resolve()))
    return address


def ingest_one(name="ann"):
    write_log(f"logs/{name}.csv", signups(name))
    return cfo.ingest("logs")


def edit_head(bucket, edit):
    state = json.loads(bucket.Object(HEAD).get()["Body"].read())
    edit(state)
    bucket.put_object(Key=HEAD, Body=json.dumps(state).encode())


def unpacked(bucket, folder="unpacked"):
    """Write each of the workspace's data objects, uncompressed, to a file, and return the folder."""
    for number, each in enumerate(bucket.objects.filter(Prefix="team/work/.cfo/data/")):
        content = zlib.decompress(each.get()["Body"].read())
        write(f"{folder}/{number}{'.parquet' if content[:4] == b'PAR1' else ''}", content)
    return folder


def test_two_runs_at_once_mail_nobody_twice_and_leave_nothing_on_the_disk(workspace):
    with FakeBraze() as fake, ThreadPoolExecutor(2) as pool:
        set_up(fake, signups("ann", "bob"))
        results = list(pool.map(lambda _: run(fake, "10T05:05")[1], range(2)))
        assert sorted(each.accepted for each in results) == [0, 2]
        assert run(fake, "11T10:00")[0] == [("ann", "b"), ("bob", "b")]
    assert len(fake.sent) == cfo.table("outbox").height == 4
    assert [each.outcome for each in cfo.status().runs][:1] == ["done"]
    assert sorted(each.name for each in Path().iterdir()) == ["disk", "logs"]
    assert list(Path("disk").iterdir()) == []


def test_a_decision_is_in_the_bucket_before_its_call_and_a_reader_does_not_wait_for_it(workspace):
    seen = []
    with FakeWebhook(on_request=lambda _: seen.append((states(), cfo.status()))) as fake:
        set_up(fake, signups("ann"))
        run(fake, "10T05:05")
    [(outbox, status)] = seen
    assert (outbox, status.ok, status.runs[0].outcome) == ({"ann": "unknown"}, True, "running")
    assert states() == {"ann": "accepted"}


def test_the_lock_of_a_killed_worker_expires_and_that_of_a_living_one_does_not(
    workspace, monkeypatch
):
    monkeypatch.setattr(head, "LEASE_SECONDS", 2.0)
    ingest_one()
    killed, rival = storage_at(workspace)._head, storage_at(workspace)._head
    assert killed.try_to_take("writing") and not rival.try_to_take("writing")
    assert ingest_one("bob").consumers == 2
    with storage_at(workspace).turn():
        time.sleep(3.5)
        assert not rival.try_to_take("turn")
    assert rival.try_to_take("turn")


def take_the_locks(bucket):
    """Give every lock that is held to another worker, as if this one's leases had run out."""
    edit_head(
        bucket, lambda state: state["owners"].update(dict.fromkeys(state["owners"], "another"))
    )


def test_a_worker_that_has_lost_its_lock_cannot_commit(workspace, bucket):
    ingest_one()
    with (
        pytest.raises(cfo.CfoError, match="another has taken its lock"),
        Workspace().open(write=True) as store,
    ):
        store.set_note("late", True)
        take_the_locks(bucket)
    with Workspace().open() as store:
        assert store.note("late") is None


def test_a_worker_that_wakes_between_its_commit_and_its_call_sends_nothing(
    workspace, bucket, monkeypatch
):
    from cfo.campaign.delivery.run import Run

    calling, clocks = Run.calling, head._clocks

    def stall(self, emails):
        allowed = calling(self, emails)
        take_the_locks(bucket)
        monkeypatch.setattr(head, "_clocks", lambda: (clocks()[0], clocks()[1] + 60))
        return allowed

    monkeypatch.setattr(Run, "calling", stall)
    with FakeBraze() as fake, pytest.raises(cfo.CfoError, match="sends and stores nothing more"):
        set_up(fake, signups("ann"))
        run(fake, "10T05:05")
    assert (fake.requests, states()) == ([], {"ann": "unknown"})


def test_a_commit_that_the_bucket_refuses_sends_nothing_and_loses_nothing(workspace, s3_server):
    def refuse_uploads(method, path, *_):
        return (403, "AccessDenied") if method == "PUT" and "/data/" in path else None

    with FakeSendGrid() as fake:
        set_up(fake, signups("ann@example.com"))
        cfo.ingest("logs")
        s3_server.intercept = refuse_uploads
        with pytest.raises(cfo.CfoError, match="cannot be written"):
            run(fake, "10T05:05")
        assert fake.requests == [] and cfo.status().problems[0].code == "run_failed"
        s3_server.intercept = None
        assert run(fake, "10T05:10")[0] == [("ann@example.com", "a")]


def test_a_conditional_write_whose_answer_is_lost_counts_once(workspace, s3_server):
    ingest_one()
    seen = set()

    def lose_each_first_answer(method, path, _, environ):
        if method != "PUT" or not path.endswith("head.json"):
            return None
        body = environ["wsgi.input"].getvalue()
        if body not in seen:
            seen.add(body)
            if len(seen) % 2:  # The write is made, and its repeat then finds another ETag.
                s3_server._moto(environ, lambda *_: None)
                return 412, "PreconditionFailed"
        return None

    s3_server.intercept = lose_each_first_answer
    assert ingest_one("bob").consumers == 2
    assert len(seen) >= 3 and cfo.table("days").height == 2
    assert storage_at(workspace)._head.read().state.owners == {}


@pytest.mark.parametrize("ignored", ["HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH"])
def test_a_store_that_ignores_a_condition_is_refused(workspace, bucket, s3_server, ignored):
    def drop_the_header(method, path, query, environ):
        environ.pop(ignored, None)

    s3_server.intercept = drop_the_header
    with pytest.raises(cfo.CfoError, match="does not honour conditional writes"):
        ingest_one()
    assert list(bucket.objects.all()) == []


def test_a_key_that_is_limited_to_its_prefixes_works(workspace, bucket, s3_server):
    bucket.put_object(
        Key="team/logs/a.csv", Body=b"consumer_id,timestamp,event\nann,2025-03-10,signup\n"
    )
    allowed, keys = ("team/logs/", "team/work/"), {"team/logs/a.csv"}

    def as_iam_would(method, path, query, environ):
        """Without the right to list the whole bucket, a missing object is forbidden and not 404."""
        key = path.removeprefix(f"/{bucket.name}").lstrip("/")
        if method == "PUT":
            keys.add(key)
        is_allowed = (key or query.get("prefix", [""])[0]).startswith(allowed)
        return None if is_allowed and (not key or key in keys) else (403, "AccessDenied")

    s3_server.intercept = as_iam_would
    assert cfo.ingest(f"s3://{bucket.name}/team/logs").consumers == 1
    assert cfo.table("days").height == 1
    # Settings that are there and cannot be read must not pass for none.
    bucket.put_object(Key="team/logs/cfo.toml", Body=b"horizon = 3")
    keys.remove("team/logs/cfo.toml")
    with pytest.raises(cfo.CfoError, match=r"cfo\.toml cannot be read"):
        cfo.ingest(f"s3://{bucket.name}/team/logs")


def test_the_region_of_the_profile_is_used(bucket, monkeypatch):
    monkeypatch.delenv("AWS_REGION")
    monkeypatch.setenv(
        "AWS_CONFIG_FILE", str(write("config", "[profile own]\nregion = eu-west-3\n").resolve())
    )
    monkeypatch.setenv("AWS_PROFILE", "own")
    with addresses.located(f"s3://{bucket.name}/x").client("read") as client:
        assert client.meta.region_name == "eu-west-3"


def test_an_erasure_reaches_every_object_even_those_of_a_killed_worker(workspace, bucket):
    frame = pl.DataFrame(
        {"consumer_id": ["secret-sue", "bob"], "timestamp": "2025-03-10 05:00", "event": "signup"}
    )
    with FakeWebhook() as fake:
        set_up(fake, signups("secret-sue", "cy"))
        cfo.ingest([frame, "logs"])
        assert cfo.ingest([frame, "logs"]).files_read == 0
        run(fake, "10T05:05")
    bucket.put_object(
        Key="team/work/.cfo/data/000000000002-orphan", Body=zlib.compress(b"secret-sue")
    )
    assert len(places_holding("secret-sue", unpacked(bucket, "before"))) >= 3
    assert cfo.erase("secret-sue").erased == 1
    assert places_holding("secret-sue", unpacked(bucket)) == []
    assert cfo.ingest("logs").consumers == 2


def test_a_workspace_moves_in_and_out_whole(workspace, bucket):
    with FakeBraze() as fake:
        set_up(fake, signups("ann"))
        run(fake, "10T05:05", workspace="first")
        cfo.copy(workspace, workspace="first")
        assert run(fake, "10T06:00")[0] == []
        assert run(fake, "11T10:00")[0] == [("ann", "b")]
        cfo.copy("second")
        assert run(fake, "11T11:00", workspace="second")[0] == []
    for name in ("outbox", "days"):
        assert cfo.table(name).equals(cfo.table(name, workspace="second"))
    with pytest.raises(cfo.CfoError, match="already has a workspace"):
        cfo.copy(workspace, workspace="first")


def test_stored_events_are_sent_once_and_are_no_logs(workspace, bucket, s3_server):
    rows = [
        [hashlib.sha256(str(n).encode()).hexdigest(), "2025-01-10 05:00", "signup"]
        for n in range(30_000)
    ]
    write_log("logs/old.csv", [*rows, *signups("ann")])
    start = s3_server.bytes_received
    cfo.ingest("logs")
    first = s3_server.bytes_received - start
    ingest_one("bob")
    assert s3_server.bytes_received - start - first < first / 10
    bucket.put_object(Key="team/a.csv", Body=b"consumer_id,timestamp,event\ncy,2025-03-10,signup\n")
    assert cfo.ingest(f"s3://{bucket.name}/team").files_read == 1


def test_a_reader_whose_objects_a_writer_deletes_reads_the_later_commit(workspace, monkeypatch):
    ingest_one()
    fetch, once = Mirror._fetch, threading.Lock()

    def after_an_erasure(mirror, placement):
        if once.acquire(blocking=False):
            ingest_one("bob")
            cfo.erase("ann")
        fetch(mirror, placement)

    monkeypatch.setattr(Mirror, "_fetch", after_an_erasure)
    assert cfo.table("days")["consumer_id"].to_list() == ["bob"]


def test_a_missing_object_and_a_synced_folder_are_one_message(workspace, bucket):
    ingest_one()
    max(bucket.objects.filter(Prefix="team/work/.cfo/data/"), key=lambda each: each.size).delete()
    for command in (lambda: cfo.table("days"), lambda: ingest_one("bob")):
        with pytest.raises(cfo.CfoError, match="is damaged: its object data/"):
            command()
    bucket.put_object(Key="synced/cfo.duckdb", Body=b"DUCK")
    with pytest.raises(cfo.CfoError, match="cfo copy FOLDER"):
        cfo.ingest("logs", workspace=f"s3://{bucket.name}/synced")


@pytest.mark.parametrize("place", ["gs://bucket/work", Path("abfss://bucket/work"), "s3://"])
def test_another_kind_of_address_is_refused_and_makes_no_folder(place):
    write_log("logs/a.csv", signups("ann"))
    with pytest.raises(cfo.CfoError, match="neither a folder nor like s3://"):
        cfo.ingest("logs", workspace=place)
    assert [each.name for each in Path().iterdir()] == ["logs"]
