"""Run the queries that [[sources]] blocks give over the user's files.

Each file is first copied to Parquet and offered as a view. The query then runs in a separate
database that can read those copies and nothing else. Its result is read like any other file. cfo
has a few built-in queries too, which join the tables of a provider.
"""

import glob
import re
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import duckdb
import polars as pl
from duckdb import ColumnExpression, FunctionExpression
from pyarrow import parquet

from cfo import sql
from cfo.base.errors import CfoError, first_line, listing, quoted, require
from cfo.base.files.text import head
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.base.settings.values import identifier
from cfo.etl.read.finding.discover import matches, query_sources, sources_for
from cfo.etl.read.finding.origins import Origin, joint_stamp
from cfo.etl.read.formats.file_formats import open_file
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.providers import built_in_queries
from cfo.etl.read.storing import rejects
from cfo.store.database import Store

_HEADER_BYTES = 1 << 16  # enough to hold a CSV file's header
_ROWS_PER_BATCH = 100_000


def with_queries(store: Store, config: Config, files: Sequence[Origin]) -> list[Origin]:
    """Return the files that are read directly, and an origin for the result of each query."""
    results = []
    read_by_built_ins: set[Origin] = set()
    for name, source in query_sources(config).items():
        if source.database:
            continue
        by_pattern = {
            pattern: [file for file in files if matches([pattern], file.name)]
            for pattern in source.files
        }
        inputs = list(dict.fromkeys(file for found in by_pattern.values() for file in found))
        if source in built_in_queries():
            has_all_tables = all(by_pattern.values())
            if not (has_all_tables and all(_is_left_to_cfo(config, file) for file in inputs)):
                continue
            read_by_built_ins.update(inputs)
        if not inputs:
            continue
        for pattern, found in by_pattern.items():
            require(
                found,
                f"No file matches {quoted(pattern)}, which a query in cfo.toml reads. Add it.",
            )
        run = partial(_run, store, config, source, by_pattern)
        results.append(Origin(f"query/{name}", joint_stamp(inputs), make=run))
    direct = [
        file for file in files if file not in read_by_built_ins and sources_for(config, file.name)
    ]
    return [*direct, *results]


def _is_left_to_cfo(config: Config, file: Origin) -> bool:
    """Return whether the file may be a warehouse's table, and cfo.toml says nothing about it."""
    if any(matches(source.files, file.name) for source in config.sources):
        return False
    # The built-in queries are for tables that the loader Fivetran wrote, which adds this column. It
    # is looked for only where that is cheap, and any other file is taken on trust.
    is_local_csv = file.make is None and Path(file.name).suffix.lower() == ".csv"
    return not is_local_csv or b"_fivetran_synced" in head(Path(file.name), _HEADER_BYTES).lower()


def view_name(path: str) -> str:
    """Return the name of the view for a file or a pattern.

    events-2025.csv.gz gives events_2025, and the pattern events-*.csv gives events.
    """
    parts = [identifier(part.split(".")[0]) for part in Path(path.replace("\\", "/")).parts]
    return next(filter(None, reversed(parts)), "files")


def _run(
    store: Store, config: Config, source: Source, by_pattern: dict[str, list[Origin]], scratch: Path
) -> Path:
    """Run the source's query on the files of each of its patterns, and return its result as Parquet."""
    copies: dict[Origin, str | None] = {}
    views: dict[str, list[str | None]] = defaultdict(list)
    for pattern, files in by_pattern.items():
        for file in files:
            if file not in copies:
                copies[file] = _as_parquet(store, config, source, file, scratch)
            for name in (view_name(pattern), view_name(file.name)):
                views[name].append(copies[file])
    result = scratch / "result"
    with store.apart(memory=store.memory // 2, threads=1) as side:
        for name, paths in views.items():
            escaped = [glob.escape(path) for path in dict.fromkeys(paths) if path]
            if escaped:
                rows = side.db.read_parquet(escaped, union_by_name=True, hive_partitioning=False)
                rows.create_view(name)
        # From here on, this database can read nothing outside the folder of copies.
        side.sql.run("read/lock_in", folder=f"{scratch}/")
        try:
            statements = side.db.extract_statements(source.query or "")
            require(
                [each.type for each in statements] == [duckdb.StatementType.SELECT],
                "the query must be one select statement. Correct it in cfo.toml.",
            )
            batches = side.db.sql(statements[0].query).to_arrow_reader(_ROWS_PER_BATCH)
            with parquet.ParquetWriter(result, batches.schema) as writer:
                for batch in batches:
                    writer.write_batch(batch)
        except (duckdb.Error, OSError) as error:
            if "interrupt" in str(error).lower():
                raise KeyboardInterrupt from None
            hint = re.search(r"(Candidate bindings|Did you mean).*", str(error))
            cause = f"{first_line(error)} {hint[0]}" if hint else first_line(error)
            raise CfoError(
                f"the query failed ({cause}). Correct it "
                f"in cfo.toml. It can read only these views: {listing(views)}."
            ) from None
    return result


def _as_parquet(
    store: Store, config: Config, source: Source, file: Origin, scratch: Path
) -> str | None:
    """Copy a file to Parquet with typed columns, and return the copy's path, or None if it is empty."""
    target = Path(tempfile.mkdtemp(dir=scratch), "rows.parquet")
    with open_file(store, config, file, source) as opened:
        if opened is None:
            return None
        rejects.forget_broken_lines(store)
        if opened.layout:  # Only JSON has a layout, and only delimited text has a dialect.
            lines = str(target.with_suffix(".jsonl"))
            opened.sql.run("read/json_table", lines=lines, target=str(target))
        elif opened.dialect:
            _typed(opened).to_parquet(str(target))
        else:
            opened.sql.table("parquet_rows").to_parquet(str(target))
        broken = rejects.broken_lines(store, opened).filter(pl.col("text") != "")
        if broken.height:
            line, reason = broken.select("line", "reason").row(0)
            raise CfoError(
                f"line {line:,} cannot be read ({reason.replace('_', ' ')}), and a query needs whole "
                "files. Correct that line."
            )
    return str(target)


def _typed(opened: Opened) -> duckdb.DuckDBPyRelation:
    """Return a CSV file's rows under their headers, with column types that lose nothing."""
    cells = (
        FunctionExpression("given", ColumnExpression(column)).alias(column)
        for column in opened.cells.values()
    )
    rows = opened.sql.given(text_rows=sql.select("cells", *cells))
    kinds = dict(rows.run("read/column_kinds"))
    texts = rows.table("text_rows", keeps_rejects=True)
    names = (name or f"column{at}" for at, name in enumerate(opened.columns or ()))
    return texts.select(
        *(
            ColumnExpression(column).cast(duckdb.sqltype(kinds.get(column, "varchar"))).alias(name)
            for column, name in zip(texts.columns, names, strict=True)
        )
    )
