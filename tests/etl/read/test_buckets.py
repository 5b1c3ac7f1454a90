"""These tests read logs from a bucket, and write lists and exports to one."""

import gzip
import io
import zipfile

import polars as pl
import pytest

import cfo
from tests.helpers import days_of
from tests.servers import put_without_http

pytestmark = pytest.mark.xdist_group("servers")
HEAD = "consumer_id,timestamp,event,email_type\n"


def test_only_new_and_changed_objects_are_read_beyond_a_thousand_keys(bucket):
    def put(key, text):
        put_without_http(bucket, key, text if isinstance(text, bytes) else text.encode())

    for number in range(1005):
        put(f"logs/{number % 3}/{number}.csv", f"{HEAD}u{number},2025-03-10 05:00,signup,\n")
    put("logs/cfo.toml", 'horizon = 3\n[types]\ntips = "t*"')
    put("logs-old/0.csv", f"{HEAD}stranger,2025-03-10 05:00,signup,\n")
    address = f"s3://{bucket.name}/logs"
    first = cfo.ingest(address)
    assert (first.consumers, first.files_read) == (1005, 1005)
    put("logs/0/0.csv", f"{HEAD}u0,2025-03-10 05:00,signup,\nu0,2025-03-10 09:00,sent,t1\n")
    put("logs/new.csv.gz", gzip.compress(f"{HEAD}u1,2025-03-10 09:00,unsubscribe,\n".encode()))
    second = cfo.ingest(f"{address}/")
    assert (second.files_read, second.files_unchanged, second.rows_read) == (2, 1004, 1007)
    assert cfo.table("days").filter(action="tips")["consumer_id"].to_list() == ["u0"]


def test_lists_and_exports_go_to_a_bucket(bucket):
    rows = [[f"u{number}", "2025-03-10 05:00", "signup"] for number in range(5)]
    days, _ = days_of(rows, '[types]\ntips = "tips"\n[schedules.drip]\n1 = "tips"')

    def stored(key):
        return io.BytesIO(bucket.Object(key).get()["Body"].read())

    cfo.decide("2025-03-10", f"s3://{bucket.name}/out/sends.csv", algo="drip", workspace="one-work")
    assert pl.read_csv(stored("out/sends.csv"))["consumer_id"].to_list() == [r[0] for r in rows]
    cfo.export("days", f"s3://{bucket.name}/days.parquet", workspace="one-work")
    assert pl.read_parquet(stored("days.parquet")).equals(days)


def test_a_wrong_address_is_one_message(bucket):
    with pytest.raises(cfo.CfoError, match=f"s3://{bucket.name}/none is not a file or folder"):
        cfo.ingest(f"s3://{bucket.name}/none")
    days_of([["u", "2025-03-10", "signup"]])
    with pytest.raises(cfo.CfoError, match=r"cannot be written.*AWS_ACCESS_KEY_ID"):
        cfo.export("days", "s3://no-such-bucket/days.csv", workspace="one-work")


def test_keys_with_empty_parts_and_zipped_objects_are_read(bucket):
    for number, key in enumerate(["logs//a.csv", "logs/2025//b.csv", "logs/c d+é.csv"]):
        bucket.put_object(Key=key, Body=f"{HEAD}u{number},2025-03-10 05:00,signup,\n".encode())
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("d.csv", f"{HEAD}u3,2025-03-10 05:00,signup,\n")
    bucket.put_object(Key="logs//old.zip", Body=packed.getvalue())
    assert cfo.ingest(f"s3://{bucket.name}/logs").consumers == 4
