"""What the logs say about consent that cfo could not read."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.settings.values import toml
from cfo.etl.checks.registry import Log, check
from cfo.etl.read.meaning.consent import Verdict, billing_columns, mentions, unused_fields, verdicts
from cfo.etl.read.meaning.consent_columns import looks_like_consent
from cfo.etl.read.meaning.event_names import SENDS, event_of, matches_any
from cfo.etl.read.storing.vocabulary import words_in
from cfo.store import notes

_MOST_NAMED = 20
_ADDRESS = r"[^@\s,;]+@[^@\s,;]+\.[^@\s,;.]{2,}"


@check
def damaged_opt_outs(log: Log) -> Iterator[str]:
    """Beside the sign-up or the send, an address is at least spelt alike. The report names none."""
    if log.suppressions.is_empty():
        return
    loads, name = {load.id: load for load in log.catalog.active}, pl.col("written")
    of_addresses = [load.id for load in loads.values() if load.identities == ["email"]]
    is_linked = name.is_in(log.context.names["name"].implode())
    mailed = log.vocabulary.filter(pl.col("event").is_in(["signup", *SENDS]))["load_id"]
    paths = {loads[each].path for each in mailed.unique()}
    damaged = log.suppressions.join(log.context.meanings, "word_id").filter(
        pl.col("load_id").is_in([load.id for load in loads.values() if load.path not in paths]),
        name.str.contains("@", literal=True) | (pl.col("load_id").is_in(of_addresses) & ~is_linked),
        ~name.str.contains(f"^{_ADDRESS}(, {_ADDRESS})*$|^[*@]"),
    )
    if damaged.height:
        files = listing(sorted({Path(loads[each].path).name for each in damaged["load_id"]}), 3)
        yield (
            f"The addresses of {damaged['written'].n_unique():,} opt-outs in {files} are damaged, as by "
            "a space or a cut. They may match nobody, and then those people can be mailed. Mend them."
        )


@check
def unknown_consent_values(log: Log) -> Iterator[str]:
    catalog, rows = log.catalog, log.vocabulary
    if not rows["bars"].any():
        return
    rows = rows.with_columns(pl.sum("rows").over("word_id")).unique("word_id", maintain_order=True)
    rows = rows.filter(pl.col("bars") | pl.col("answers").is_not_null())
    loads, billing = {load.id: load for load in catalog.active}, billing_columns(words_in(rows))
    # A table may be read once for each of its events, and its rows count once.
    counts: dict[Verdict, Counter[tuple[str, int]]] = defaultdict(Counter)
    rows = rows.filter("bars")
    for load_id, count, word in zip(rows["load_id"], rows["rows"], words_in(rows), strict=True):
        load = loads[load_id]
        event = event_of(word.name, load.source)
        for verdict in verdicts(word, event, load.source, catalog.config.consent, billing):
            if verdict.allows is None:
                counts[verdict][load.path, load.slot] += count
    found = []
    for refusal, by_slot in counts.items():
        by_file = dict(sorted(((path, n) for (path, _), n in by_slot.items()), key=lambda p: p[1]))
        files = listing(sorted({Path(path).name for path in by_file}), 2)
        found.append((-sum(by_file.values()), refusal, files))
    if found:
        found.sort(key=lambda each: (each[0], str(each[1])))
        values = (
            f"{quoted(r.value)} in {quoted(r.column)} of {files} ({-n:,} row{'s' * (n != -1)})"
            for n, r, files in found
        )
        yield (
            "These values are not known to allow mail, so their people get no email: "
            f"{listing(values, _MOST_NAMED)}. Under [consent] in cfo.toml, list each in yes if they "
            f"may be mailed and in no if not, as in no = {toml([str(found[0][1])])}."
        )


@check
def unused_consent_columns(log: Log) -> Iterator[str]:
    catalog, rows = (
        log.catalog,
        log.vocabulary.drop_nulls("answers").unique("word_id", maintain_order=True),
    )
    fields = defaultdict[int, list[str]](list)
    for load_id, word in zip(rows["load_id"], words_in(rows), strict=True):
        fields[load_id] += unused_fields(word)
    found = {
        quoted(name): Path(load.path).name
        for load in catalog.active
        for name in (*load.unused, *fields[load.id])
        if (looks_like_consent(name) or name in load.with_opt_outs)
        and not matches_any(load.source.unused, name)
    }
    if found:
        named = (f"{name} of {file}" for name, file in found.items())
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
    """A record that speaks of consent, and neither bars nor frees anyone, may be an opt-out."""
    of_nobody = pl.col("problem").is_in(["no_consumer", "mangled_consumer"]).fill_null(False)
    rows = log.vocabulary.filter(
        pl.col("answers").is_not_null(),
        pl.col("why").is_in(["unmapped_event", "no_event", "no_event_of_its_own"]),
        of_nobody | ~pl.col("bars"),
    )
    files = {load.id: Path(load.path).name for load in log.catalog.active}
    counts = Counter[str]()
    for (load_id, count, bars), word in zip(
        rows.select("load_id", "rows", "bars").iter_rows(), words_in(rows), strict=True
    ):
        if said := mentions(word) or (bars and [each["header"] for each in word.answers or ()]):
            event = f"the event {quoted(word.name)}" if word.name.strip() else "no event"
            counts[f"{event} with {quoted(said[0])} in {files[load_id]}"] += count
    if counts:
        found = (f"{what} ({count:,})" for what, count in sorted(counts.items()))
        yield (
            "Some records speak of consent and are not understood, or name nobody, so people who "
            f"opted out may be mailed: {listing(found, _MOST_NAMED)}. Under [[sources]], list each "
            "event as events.unsubscribe or, if it is no opt-out, as events.ignored. A record with "
            "no event needs a file of its own, or a query."
        )
