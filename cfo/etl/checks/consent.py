"""Warn of whatever the logs say about consent that cfo could not read.

Each check yields its warnings at the end of an ingest (see registry.py). They read the
*vocabulary*, which counts the events by date and by *word*: one distinct way in which a file
describes them. Its column `answers` has a word's values about consent, and `bars` says that they
forbid mail.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.plurals import plural
from cfo.base.settings.values import toml
from cfo.etl.checks.registry import Log, check
from cfo.etl.read.meaning.consent import Verdict, billing_columns, mentions, unused_fields, verdicts
from cfo.etl.read.meaning.consent_columns import looks_like_consent
from cfo.etl.read.meaning.event_names import SENDS, event_of, matches_any
from cfo.etl.read.storing.vocabulary import words_in
from cfo.store import notes

_MOST_NAMED = 20  # values or columns in one warning
_ADDRESS = r"[^@\s,;]+@[^@\s,;]+\.[^@\s,;.]{2,}"  # ann@example.com, but not ann@example


@check
def damaged_opt_outs(log: Log) -> Iterator[str]:
    """Warn of opt-outs whose address is malformed, and so may match nobody.

    Files that also have sign-ups or sends are skipped, since an address is spelt alike within one
    file. The warning quotes no address, because it reaches the report.
    """
    if log.suppressions.is_empty():
        return
    loads = {load.id: load for load in log.catalog.active}
    signups_and_sends = log.vocabulary.filter(pl.col("event").is_in(["signup", *SENDS]))
    skipped_paths = {loads[load_id].path for load_id in signups_and_sends["load_id"].unique()}
    checked_loads = [load.id for load in loads.values() if load.path not in skipped_paths]
    address_loads = [load.id for load in loads.values() if load.identities == ["email"]]

    name = pl.col("written")  # the id or address as the opt-out's row has it
    is_linked = name.is_in(log.context.names["name"].implode())
    should_be_an_address = name.str.contains("@", literal=True) | (
        pl.col("load_id").is_in(address_loads) & ~is_linked
    )
    # A name is sound if it is one or more addresses, or a domain.
    is_sound = name.str.contains(f"^{_ADDRESS}(, {_ADDRESS})*$|^[*@]")
    damaged = log.suppressions.join(log.context.meanings, "word_id").filter(
        pl.col("load_id").is_in(checked_loads), should_be_an_address, ~is_sound
    )
    if damaged.height:
        files = listing(sorted({Path(loads[each].path).name for each in damaged["load_id"]}), 3)
        yield (
            f"The addresses of {damaged['written'].n_unique():,} opt-outs in {files} are damaged, as by "
            "a space or a cut. They may match nobody, and then those people can be mailed. Mend them."
        )


def _unknown_values(log: Log) -> dict[Verdict, dict[str, int]]:
    """Return each value about consent whose meaning is unknown, with its number of rows by file."""
    words = log.vocabulary.with_columns(pl.sum("rows").over("word_id"))
    words = words.unique("word_id", maintain_order=True)
    words = words.filter(pl.col("bars") | pl.col("answers").is_not_null())
    billing = billing_columns(words_in(words))
    words = words.filter("bars")
    loads = {load.id: load for load in log.catalog.active}
    rows_by_reading: dict[Verdict, Counter[tuple[str, int]]] = defaultdict(Counter)
    for load_id, count, word in zip(words["load_id"], words["rows"], words_in(words), strict=True):
        load = loads[load_id]
        event = event_of(word.name, load.source)
        for verdict in verdicts(word, event, load.source, log.catalog.config.consent, billing):
            if verdict.allows is None:
                rows_by_reading[verdict][load.path, load.slot] += count
    # A table may be read once for each of its events. Its rows count once, by the largest reading.
    rows_by_file: dict[Verdict, dict[str, int]] = {}
    for verdict, readings in rows_by_reading.items():
        by_file = rows_by_file[verdict] = {}
        for (path, _), count in readings.items():
            by_file[path] = max(by_file.get(path, 0), count)
    return rows_by_file


@check
def unknown_consent_values(log: Log) -> Iterator[str]:
    """Warn of values that suppress their people only because cfo does not know what they mean."""
    if not log.vocabulary["bars"].any():
        return
    rows_by_file = _unknown_values(log)
    if not rows_by_file:
        return
    n_rows = {verdict: sum(by_file.values()) for verdict, by_file in rows_by_file.items()}
    commonest_first = sorted(n_rows, key=lambda verdict: (-n_rows[verdict], str(verdict)))

    def described(verdict: Verdict) -> str:
        files = listing(sorted({Path(path).name for path in rows_by_file[verdict]}), 2)
        rows = plural(n_rows[verdict], "row")
        return f"{quoted(verdict.value)} in {quoted(verdict.column)} of {files} ({rows})"

    yield (
        "These values are not known to allow mail, so their people get no email: "
        f"{listing(map(described, commonest_first), _MOST_NAMED)}. Under [consent] in cfo.toml, list "
        "each in yes if they may be mailed and in no if not, as in "
        f"no = {toml([str(commonest_first[0])])}."
    )


@check
def unused_consent_columns(log: Log) -> Iterator[str]:
    """Warn of unused columns whose name, or a value such as `unsubscribed`, suggests consent."""
    catalog = log.catalog
    words = log.vocabulary.drop_nulls("answers").unique("word_id", maintain_order=True)
    fields = defaultdict[int, list[str]](list)  # the unused fields of each load's JSON records
    for load_id, word in zip(words["load_id"], words_in(words), strict=True):
        fields[load_id] += unused_fields(word)
    file_by_column = {
        quoted(name): Path(load.path).name
        for load in catalog.active
        for name in (*load.unused, *fields[load.id])
        if (looks_like_consent(name) or name in load.with_opt_outs)
        and not matches_any(load.source.unused, name)
    }
    if file_by_column:
        named = (f"{name} of {file}" for name, file in file_by_column.items())
        yield (
            "These columns look like consent and are not used, so people who refused may be mailed: "
            f"{listing(named, _MOST_NAMED)}. Under [[sources]], name each as consent (yes allows mail) "
            "or opted_out (yes forbids it), or list it as unused."
        )


@check
def unread_suppressions(log: Log) -> Iterator[str]:
    fetched = notes.MAILER_FETCHED.read(log.catalog.store)
    is_fetching = any(source.mailer for source in log.catalog.config.sources)
    if is_fetching and fetched and not fetched.has_suppressions:
        yield (
            "Klaviyo did not give its profiles, so cfo does not know of people whom it suppressed with "
            "no event, as after an import or many soft bounces. Let the key read profiles and lists."
        )


@check
def records_not_understood(log: Log) -> Iterator[str]:
    """Warn of records that speak of consent and suppress nobody, since they may be opt-outs."""
    names_nobody = pl.col("problem").is_in(["no_consumer", "mangled_consumer"]).fill_null(False)
    rows = log.vocabulary.filter(
        pl.col("answers").is_not_null(),
        pl.col("why").is_in(["unmapped_event", "no_event", "no_event_of_its_own"]),
        names_nobody | ~pl.col("bars"),
    )
    files = {load.id: Path(load.path).name for load in log.catalog.active}
    counts = Counter[str]()
    for (load_id, count, forbids_mail), word in zip(
        rows.select("load_id", "rows", "bars").iter_rows(), words_in(rows), strict=True
    ):
        # Failing such keys, a refusal that names nobody is reported by its own columns.
        keys = mentions(word)
        if not keys and forbids_mail:
            keys = [answer["header"] for answer in word.answers or ()]
        if keys:
            event = f"the event {quoted(word.name)}" if word.name.strip() else "no event"
            counts[f"{event} with {quoted(keys[0])} in {files[load_id]}"] += count
    if counts:
        found = (f"{what} ({count:,})" for what, count in sorted(counts.items()))
        yield (
            "Some records speak of consent and are not understood, or name nobody, so people who "
            f"opted out may be mailed: {listing(found, _MOST_NAMED)}. Under [[sources]], list each "
            "event as events.unsubscribe or, if it is no opt-out, as events.ignored. A record with "
            "no event needs a file of its own, or a query."
        )
