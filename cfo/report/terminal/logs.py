"""Print the results of the commands that move data: generate, init, ingest, export, copy and erase."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from cfo.base.errors import listing, quoted
from cfo.base.formatting import percent
from cfo.base.plurals import plural
from cfo.report.terminal.screen import counts, say, table

if TYPE_CHECKING:
    from cfo.store.results import (
        CopyResult,
        EraseResult,
        ExportResult,
        GenerateResult,
        IngestResult,
        InitResult,
        Money,
    )

_MOST_FILES = 8  # With more, they are counted by kind rather than listed.
_MOST_CURRENCIES = 20


def generated(result: "GenerateResult") -> None:
    place = result.file.parent if result.file.suffix == ".toml" else result.file
    events = plural(result.events, "synthetic event")
    say(f"Wrote {events} of {plural(result.consumers, 'consumer')} to {place}")


def initialised(result: "InitResult") -> None:
    logs = f"--config {result.file}" if result.tables else result.file.parent
    say(f"{result.text}\nWrote this to {result.file}. Check it, then run `cfo ingest {logs}`.")


def exported(result: "ExportResult") -> None:
    place = result.file or f"the table {result.database_table}"
    say(f"Wrote {plural(result.rows, 'row')} of {result.table} to {place}")


def copied(result: "CopyResult") -> None:
    say(f"Copied the workspace {result.source} to {result.target}.")
    say("From now on, send from only one of them. Runs on both would mail the same people twice.")


def erased(result: "EraseResult") -> None:
    say(f"Erased {plural(result.erased, 'person', 'people')} from the workspace.")
    if result.not_found:
        say(f"Not found: {listing(map(quoted, result.not_found))}")
    say(
        "Later ingests leave all of these out. Your own logs, send lists and backups are unchanged."
    )


def ingested(result: "IngestResult") -> None:
    # These load Polars, which --help does without.
    from cfo.etl.days import suppression
    from cfo.etl.summary import REASONS, unused_rows

    say(f"Files: {result.files_read:,} read, {result.files_unchanged:,} unchanged")
    if len(result.files) <= _MOST_FILES:
        table(["", ""], [(Path(file).name, how) for file, how in result.files.items()], left=(0, 1))
    else:
        kinds = Counter(result.files.values())
        table(["", ""], [(plural(count, "file"), kind) for kind, count in kinds.items()], left=(1,))
    say(f"Rows: {result.rows_read:,} read")
    left_out = unused_rows(result)
    used = [(f"{result.rows_read - sum(left_out.values()):,}", "used")]
    if result.has_streams and result.has_funnel:
        used.append((f"{result.rows_used:,}", "of those in the drip's days"))
    reasons = [(f"{n:,}", f"left out: {REASONS[key]}") for key, n in left_out.items()]
    table(["", ""], [*used, *reasons], left=(1,))
    if result.unmapped_events:
        say(f"Events that cfo does not use: {listing(map(quoted, result.unmapped_events))}")
    if result.unused_columns:
        unused = dict.fromkeys(name for names in result.unused_columns.values() for name in names)
        say(f"Columns that cfo does not use: {listing(map(quoted, unused), 20)}")
    if result.barred:
        say(f"People who must not be mailed: {sum(result.barred.values()):,}")
        table(
            ["", ""],
            [(f"{n:,}", suppression.REASONS[key]) for key, n in result.barred.items()],
            left=(1,),
        )
    if result.has_funnel:
        _print_days(result)
    else:
        say(f"The log runs to {result.last_date}. `cfo evaluate` shows its streams.")
    if result.money:
        _print_money(result.money)


def _print_days(result: "IngestResult") -> None:
    funnel = result.funnel
    until = f", up to {result.last_date}" if result.last_date else ""
    say(
        f"Days: {result.days:,} of {plural(result.consumers, 'consumer')} (horizon {funnel.horizon}{until})"
    )
    lines = [
        ("actions", counts(result.actions)),
        ("outcomes", counts(result.outcomes)),
        ("clicks tracked", ", ".join(funnel.tracked) or "on no type"),
    ]
    if result.late_response_share is not None:
        share = percent(result.late_response_share)
        lines.append(("late responses", f"{share} came on a later day than their email"))
    if result.before_send_share is not None:
        share = percent(result.before_send_share)
        lines.append(("early purchases", f"{share} came before the day's email was due"))
    table(["", ""], lines, left=(0, 1))


def _print_money(money: "Money") -> None:
    say(f"Orders: {money.orders:,} that name a consumer, of any date, repeat orders included")
    rows = [
        (
            each.currency or "not named",
            f"{each.orders:,}",
            *(f"{amount:,.2f}" for amount in (each.total, each.refunds, each.largest)),
            f"{each.conversions:,}",
            f"{each.conversions_total:,.2f}",
        )
        for each in money.by_currency[:_MOST_CURRENCIES]
    ]
    if rows:
        sums = ["orders", "total after refunds", "refunds", "largest"]
        table(["currency", *sums, "conversions", "their total"], rows)
    if rest := money.by_currency[_MOST_CURRENCIES:]:
        say(f"  --json has {plural(len(rest), 'more currency', 'more currencies')}.")
    if money.without_amount:
        say(f"  Orders with no usable amount, which are in no total: {money.without_amount:,}")
    if money.void:
        say(f"  Not counted, as cancelled, unpaid, tests or wholly refunded: {money.void:,}")
    say(
        "  A conversion is a first order within the horizon. Other orders count only with a window, "
        "and for streams."
    )
