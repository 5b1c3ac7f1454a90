"""Every format and encoding of a log must give the same days, and a faulty file one clear message."""

import csv
import gzip
import io
import json
from datetime import datetime
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import cfo
from cfo.base.files import text
from cfo.base.files.delimited import find_dialect
from cfo.etl.read.formats import json_files
from cfo.etl.read.meaning.providers import recognise
from tests.helpers import HEADER, days_of, write, write_log


def rows_of(name):
    return [
        [name, "2025-03-01 08:00:00", "signup", "", ""],
        [name, "2025-03-01 09:00:00", "sent", "été, news", "m"],
        [name, "2025-03-02 09:00:00", "open", "", "m"],
        [name, "2025-03-03 09:00:00", "convert", "", ""],
    ]


def delimited(name, separator=",", ending="\n", header=HEADER, before=(), **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=ending, **options).writerows(
        [*before, header, *rows_of(name)]
    )
    return out.getvalue()


def workbook(name):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out) as book:
        sheet, dated = book.add_worksheet(), book.add_format({"num_format": "d/m/yy h:mm"})
        sheet.write_row(0, 0, ["Email report"])
        sheet.write_row(2, 0, HEADER)
        for at, row in enumerate(rows_of(name), 3):
            sheet.write_row(at, 0, row)
            sheet.write_datetime(at, 1, datetime.fromisoformat(row[1]), dated)
        book.add_worksheet("empty")
    return out.getvalue()


def parquet(name):
    out, frame = io.BytesIO(), pl.DataFrame(rows_of(name), HEADER, orient="row")
    time = pl.col("timestamp").str.to_datetime(time_zone="UTC").dt.convert_time_zone("Asia/Tokyo")
    frame.with_columns(time, extra=pl.lit([1])).write_parquet(out)
    return out.getvalue()


SYNONYMS = ["User ID", " Occurred At", "EventType", "Campaign", "Message-ID"]
FORMS = {
    "semicolon.csv": lambda n: delimited(n, ";", "\r\n", before=[["sep=", ""]]).encode("utf-8-sig"),
    "tabs.txt": lambda n: delimited(n, "\t", quoting=csv.QUOTE_ALL).encode("utf-16"),
    "unmarked.tsv": lambda n: delimited(n, "\t").encode("utf-16-be"),
    "legacy.csv": lambda n: delimited(n, "|", "\r").encode("cp1252"),
    "titled.csv": lambda n: (
        delimited(n, before=[["Report\nof March"], [], ["Made", "2025-04-01"]]) + ",,,,\n\n \n"
    ),
    "it's [a] *é?/x=1/plain.csv": lambda n: gzip.compress(delimited(n).encode()),
    "not-packed.csv.gz": lambda n: (
        delimited(n, header=SYNONYMS)
        .replace("open", " Email Opened")
        .replace("convert", "PURCHASE")
    ),
    "decomposed.csv": lambda n: delimited(n).replace("é", "e\u0301"),
    "indexed.csv": lambda n: "".join(
        f"{at or ''},{line}" for at, line in enumerate(delimited(n).splitlines(True))
    ),
    "book.xlsx": workbook,
    "table.parquet": parquet,
    "records.json": lambda n: json.dumps(
        [{k: v for k, v in zip(HEADER, r, strict=True) if v} for r in rows_of(n)]
    ).replace('"}', '",}'),
}


def test_every_form_gives_the_same_days():
    """Each file holds one consumer, so a fault shows which form it is in."""
    for name, form in FORMS.items():
        write(f"logs/{name}", form(f"0{name}"))
    for name, content in {
        "empty.csv": "",
        "blank.csv": "\n\n",
        ".hidden.csv": "x",
        "README.md": "x",
    }.items():
        write(f"logs/{name}", content)
    result = cfo.ingest("logs")
    assert cfo.table("days").equals(
        days_of([row for name in FORMS for row in rows_of(f"0{name}")])[0]
    )
    assert (result.rows_read, result.left_out) == (4 * len(FORMS), {})


def test_rejects_are_listed_by_line():
    good = "".join(f"c{n},2025-01-01,signup,\n" for n in range(200))
    odd = 'x,2025-01-01,sent,"two\nlines"\n\ny,2025-01-01,sent,5" tall\nshort\nz,soon,open,\n,2025-01-01,open,\n'
    write(
        "logs/a.csv",
        f"Title\nconsumer_id,timestamp,event,email_type\n{odd}{good}1.2E+11,2025-01-01,open,\n",
    )
    record = json.dumps({"consumer_id": "j", "timestamp": "2025-01-01", "event": "signup"}) + "\n"
    write(
        "logs/b.jsonl", record + '\n{"consumer_id": \n' + record.replace("2025", "x") + record * 200
    )
    result = cfo.ingest("logs")
    assert [
        (Path(file).name, line, reason) for file, line, reason, _ in cfo.table("rejects").rows()
    ] == [
        ("a.csv", 7, "too_few_columns"),
        ("a.csv", 8, "unreadable_time"),
        ("a.csv", 9, "no_consumer"),
        ("a.csv", 210, "mangled_consumer"),
        ("b.jsonl", 3, "invalid_json"),
        ("b.jsonl", 4, "unreadable_time"),
    ]
    assert result.rows_read == 409 == result.rows_used + sum(result.left_out.values())


GOOD = delimited("a")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            GOOD.replace("2025-03-02", "soon"),
            "1 of its 4 rows cannot be read.*line 4: unreadable time",
        ),
        (GOOD.replace("2025-03-02 09:00:00", "45718.375"), "format the column as dates"),
        (GOOD.replace("02 09:00:00", "02 09:00 AM EST"), "abbreviation is ambiguous"),
        ('// exported\n[\n{"a": 1}]', "JSON begins only in line 2"),
        (GOOD[:-22], "cut off in line 5"),
        (GOOD.replace("signup,", 'signup,"').replace('"été, news"', "x"), "quote opens in line 2"),
        (GOOD + "x" * 3_000_000 + "\n", "longer than the limit"),
        (gzip.compress(GOOD.encode())[:-9], "gzip file is cut off"),
        (parquet("a")[:-9], "Parquet file is cut off"),
        (workbook("a")[:-90], "not a whole Excel workbook"),
        ('[{"a": 1}, {"a"', "cut off or is not valid JSON"),
        ('{"a": 1}\n{"a": 1}\n{"a"', "cut off in line 3"),
        ('{"a": "[[[\\"["}\n' * 99 + '{"a":' + "[" * 10**6, "line 100 nests deeper"),
        (GOOD.encode().replace(b"open", b"op\xe9n"), "line 4 has a byte that is not"),
        (bytes(range(256)), "not a text file"),
        (GOOD.replace("consumer_id", "who"), r"(?s)the consumer.*\[\[sources\]\].*who"),
        (
            GOOD.replace("email_type", "user_id").replace("consumer_id", "customer_id"),
            "could each be the consumer",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_a_bad_file_is_named_and_explained(content, message):
    with pytest.raises(cfo.CfoError, match=f"(?s)bad.csv: .*{message.removeprefix('(?s)')}"):
        cfo.ingest(write("bad.csv", content))


def test_init_writes_a_config_that_works_once_completed():
    write_log(
        "logs/a.csv",
        [["1", "2025-01-01", "hello", "x"], ["1", "2025-01-02", "bought", ""]],
        ["user_id", "time", "action", "tag"],
    )
    with pytest.raises(cfo.CfoError, match="none of its events"):
        cfo.ingest("logs")
    written = cfo.init("logs").text
    assert '["bought", "hello"]' in written
    write(
        "logs/cfo.toml",
        written.replace("# events.convert = []", 'events.convert = "bought"\nevents.sent = "hel*"'),
    )
    assert cfo.ingest("logs").actions == {"none": 1, "x": 1}
    with pytest.raises(cfo.CfoError, match="exists already"):
        cfo.init("logs")


CELLS = st.text(st.sampled_from('ab1 ,;|\t"\n'), max_size=6)


@given(
    st.lists(st.tuples(CELLS, CELLS, CELLS), max_size=8),
    st.sampled_from(",;|\t"),
    st.integers(0, 2),
)
def test_fuzzed_tables_keep_their_dialect(rows, separator, titles):
    out = io.StringIO()
    table = (
        [["Report"]] * titles
        + [["id", "time", "event"]]
        + [(f"x{a}", f"1{b}", c) for a, b, c in rows]
    )
    csv.writer(out, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(
        table
    )
    found = find_dialect(out.getvalue())
    assert (found.separator, found.columns, found.header_rows) == (
        separator,
        ("id", "time", "event"),
        titles + 1,
    )


@settings(max_examples=200)
@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"\x1f\x8b"]), st.binary(max_size=60))
def test_fuzzed_bytes_become_plain_text_or_one_message(tmp_path_factory, mark, content):
    folder = tmp_path_factory.getbasetemp()
    try:
        plain = text.plain_text(
            text.gunzipped(write(folder / "fuzz", mark + content), folder), folder
        )
        decoded = plain.path.read_bytes().decode("utf-8")
        assert "\r" not in decoded
        assert len(find_dialect(decoded).columns) > 1
    except cfo.CfoError as error:
        assert "\n" not in str(error)


KEYS = st.sampled_from(
    ["data", "mail", "items", "batch", "detail", "message", "type", '\\"[', "\\"]
)
VALUES = st.recursive(
    st.none() | KEYS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=2),
)


def depth(value):
    inner = value.values() if isinstance(value, dict) else value
    return 1 + max(map(depth, inner), default=0) if isinstance(value, dict | list) else 0


@settings(max_examples=30)
@given(st.dictionaries(KEYS, VALUES), st.integers(1, 9))
def test_fuzzed_json_is_measured_across_chunks(tmp_path_factory, record, chunk):
    assert [export.name for export in recognise([record])] in ([], ["Klaviyo"])
    path = write(tmp_path_factory.getbasetemp() / "fuzz.json", json.dumps(record, indent=1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "CHUNK_BYTES", chunk)
        patch.setattr(json_files, "MAX_NESTING", depth(record))
        json_files.check_nesting(path, per_line=False)
        patch.setattr(json_files, "MAX_NESTING", depth(record) - 1)
        with pytest.raises(cfo.CfoError):
            json_files.check_nesting(path, per_line=False)
