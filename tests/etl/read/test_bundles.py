"""Small files read as one must give what they give one by one."""

import gzip
import json
from pathlib import Path

import polars as pl
import pytest

import cfo
from tests.helpers import HEADER, write, write_log


def rows_of(number):
    return [
        row
        for who in (f"u{number}-{each}" for each in range(20))
        for row in (
            [who, f"2025-03-{number + 1:02} 05:00", "signup", "", ""],
            [who, f"2025-03-{number + 1:02} 09:00", "sent", "tips", f"m{who}"],
            [who, f"2025-03-{number + 2:02} 09:00", "open", "", f"m{who}"],
        )
    ]


def as_csv(path, rows):
    write_log(path.with_suffix(".csv"), rows)


def as_packed_json(path, rows):
    lines = "\n".join(json.dumps(dict(zip(HEADER, row, strict=True))) for row in rows)
    write(path.with_suffix(".jsonl.gz"), gzip.compress(lines.encode()))


def as_parquet(path, rows):
    pl.DataFrame(rows, HEADER, orient="row").write_parquet(path.with_suffix(".parquet"))


@pytest.mark.parametrize("save", [as_csv, as_packed_json, as_parquet])
def test_together_equals_alone(save, monkeypatch):
    Path("logs").mkdir()
    for number in range(9):
        rows = rows_of(number)
        if number in (3, 7):
            rows[4 + number][1] = "no time"
        save(Path(f"logs/{number}"), rows)
    together = cfo.ingest("logs")
    assert len(list(Path("cfo-work/events").iterdir())) == 1
    monkeypatch.setattr("cfo.etl.read.parsing.bundles.FEWEST", 100)
    alone = cfo.ingest("logs", workspace="alone")
    assert (together.rows_read, together.left_out) == (540, alone.left_out)
    assert cfo.table("days").equals(cfo.table("days", workspace="alone"))
    rejects = cfo.table("rejects")
    assert rejects.equals(cfo.table("rejects", workspace="alone"))
    assert rejects.height == 2
    save(Path("logs/2"), [*rows_of(2), ["u2-0", "2025-03-05 09:00", "convert", "", ""]])
    assert cfo.ingest("logs").rows_read == 541
    assert cfo.table("days").filter(outcome="convert")["consumer_id"].to_list() == ["u2-0"]


def test_one_bad_file_among_many_is_named():
    for number in range(16):
        rows = rows_of(number)
        as_csv(Path(f"logs/{number}"), [[r[0], "?", *r[2:]] for r in rows] if number == 5 else rows)
    with pytest.raises(cfo.CfoError, match=r"5\.csv"):
        cfo.ingest("logs")
