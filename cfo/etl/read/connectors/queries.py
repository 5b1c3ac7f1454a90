"""The user's own SQL over their files. It can read those files and nothing else."""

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


def with_queries(store: Store, config: Config, files: Sequence[Origin]) -> list[Origin]:
    """The files that are read as they are, and the result of each query on the others."""
    results, taken = [], set()
    for name, source in query_sources(config).items():
        if source.database:
            continue
        by_pattern = {p: [file for file in files if matches([p], file.name)] for p in source.files}
        inputs = list(dict.fromkeys(file for found in by_pattern.values() for file in found))
        if source in built_in_queries():
            if not all(by_pattern.values()) or not all(
                map(partial(_is_left_to_cfo, config), inputs)
            ):
                continue
            taken.update(inputs)
        for pattern, found in by_pattern.items():
            require(
                found or not inputs,
                f"No file matches {quoted(pattern)}, which a query in cfo.toml reads. Add it.",
            )
        if inputs:
            make = partial(_run, store, config, source, by_pattern)
            results.append(Origin(f"query/{name}", joint_stamp(inputs), make))
    return [*(f for f in files if f not in taken and sources_for(config, f.name)), *results]


def _is_left_to_cfo(config: Config, file: Origin) -> bool:
    """Whether it is a warehouse's table that cfo.toml says nothing about."""
    if any(matches(source.files, file.name) for source in config.sources):
        return False
    is_text = file.make is None and Path(file.name).suffix.lower() == ".csv"
    return not is_text or b"_fivetran_synced" in head(Path(file.name), 1 << 16).lower()


def view_name(path: str) -> str:
    """events-2025.csv.gz gives events_2025, and the pattern events-*.csv gives events."""
    parts = [identifier(part.split(".")[0]) for part in Path(path.replace("\\", "/")).parts]
    return next(filter(None, reversed(parts)), "files")


def _run(
    store: Store, config: Config, source: Source, by_pattern: dict[str, list[Origin]], scratch: Path
) -> Path:
    views, copies = defaultdict[str, dict[str, None]](dict), dict[Origin, str | None]()
    for pattern, files in by_pattern.items():
        for file in files:
            if file not in copies:
                copies[file] = _as_parquet(store, config, source, file, scratch)
            for name in (view_name(pattern), view_name(file.name)):
                views[name] |= dict.fromkeys(filter(None, [copies[file]]))
    result = scratch / "result"
    with store.apart(store.memory // 2, 1) as side:
        for name, paths in views.items():
            if paths:
                patterns = [glob.escape(path) for path in paths]
                side.db.read_parquet(
                    patterns, union_by_name=True, hive_partitioning=False
                ).create_view(name)
        side.sql.run("read/lock_in", folder=f"{scratch}/")
        try:
            statements = side.db.extract_statements(source.query or "")
            require(
                [each.type for each in statements] == [duckdb.StatementType.SELECT],
                "the query must be one select statement. Correct it in cfo.toml.",
            )
            batches = side.db.sql(statements[0].query).to_arrow_reader(100_000)
            with parquet.ParquetWriter(result, batches.schema) as writer:
                for batch in batches:
                    writer.write_batch(batch)
        except (duckdb.Error, OSError) as error:
            if "interrupt" in str(error).lower():
                raise KeyboardInterrupt from None
            hint = re.search(r"(Candidate bindings|Did you mean).*", str(error))
            raise CfoError(
                f"the query failed ({first_line(error)}{f' {hint[0]}' if hint else ''}). Correct it "
                f"in cfo.toml. It can read only these views: {listing(views)}."
            ) from None
    return result


def _as_parquet(
    store: Store, config: Config, source: Source, file: Origin, scratch: Path
) -> str | None:
    target = Path(tempfile.mkdtemp(dir=scratch), "rows.parquet")
    with open_file(store, config, file, source) as opened:
        if opened is None:
            return None
        rejects.forget_broken_lines(store)
        if opened.layout:
            lines = str(target.with_suffix(".jsonl"))
            opened.sql.run("read/json_table", lines=lines, target=str(target))
        else:
            (_typed(opened) if opened.dialect else opened.sql.table("parquet_rows")).to_parquet(
                str(target)
            )
        broken = rejects.broken_lines(store, opened).filter(pl.col("text") != "")
        for line, reason in broken.select("line", "reason").head(1).iter_rows():
            raise CfoError(
                f"line {line:,} cannot be read ({reason.replace('_', ' ')}), and a query needs whole "
                "files. Correct that line."
            )
    return str(target)


def _typed(opened: Opened) -> duckdb.DuckDBPyRelation:
    cells = (
        FunctionExpression("given", ColumnExpression(c)).alias(c) for c in opened.cells.values()
    )
    rows = opened.sql.given(text_rows=sql.select("cells", *cells))
    kinds, texts = dict(rows.run("read/column_kinds")), rows.table("text_rows", keeps_rejects=True)
    names = (name or f"column{at}" for at, name in enumerate(opened.columns or ()))
    return texts.select(
        *(
            ColumnExpression(column).cast(duckdb.sqltype(kinds.get(column, "varchar"))).alias(name)
            for column, name in zip(texts.columns, names, strict=True)
        )
    )
