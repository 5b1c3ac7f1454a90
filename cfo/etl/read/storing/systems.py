"""Keep apart the numeric ids of systems that number people differently.

The shop's customer 12 need not be the app's user 12. A *system* is a provider, or a kind of table.
If the addresses beside a system's ids contradict those that other systems give the same ids, its
ids get a prefix, as in shopify:12. They then match other ids only through a shared address.
"""

from collections import defaultdict

import polars as pl

from cfo.etl.read.meaning.providers import export_named
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import with_meanings

_MOST_ADDRESSES = 3  # An id with more addresses is the one that a shop gives to all guests.
# This many mismatches are put down to people who changed their address or paid with another's card.
_TOLERATED_MISMATCHES = 2


def _numbers_people(load: Load) -> bool:
    """Return whether the load is from a provider that is known to have its own ids for people."""
    export = export_named(load.format)
    return export is not None and export.numbers_people


def system_of(load: Load) -> str:
    """Return the name of the load's system: its provider, or else its event and its consumer column."""
    if _numbers_people(load) or load.columns is None:
        return load.format.split()[0].lower()
    return f"{load.source.every_row or load.source.event}.{load.source.consumer}".lower()


def separate_systems(catalog: Catalog) -> None:
    """Give a prefix to the numeric ids of each system that contradicts the more trusted ones.

    Systems with sign-ups are trusted most, and providers that number people themselves least.
    """
    systems = defaultdict(list)
    for load in catalog.active:
        systems[system_of(load)].append(load)
    if len(systems) < 2:
        return
    if not catalog.new_links and not any(map(_has_own_ids, catalog.active)):
        return
    links = catalog.links()
    words = with_meanings(catalog.vocabulary, catalog.active, catalog.config)
    signup_loads = set(words.filter(event="signup")["load_id"])

    def has_signups(name: str) -> bool:
        return any(load.id in signup_loads for load in systems[name])

    def most_trusted_first(name: str) -> tuple[bool, bool, str]:
        return not has_signups(name), _numbers_people(systems[name][0]), name

    trusted = None  # the pairs of id and address of the systems so far that share their ids
    for name in sorted(systems, key=most_trusted_first):
        loads = systems[name]
        pairs = _ids_with_addresses(links, loads)
        settings = {load.source.own_ids for load in loads} - {None}
        if settings:
            needs_prefix = any(settings)
        elif any(load.id_prefix for load in loads):
            needs_prefix = True
        elif trusted is None or has_signups(name):
            needs_prefix = False
        else:
            needs_prefix = _contradicts(pairs, trusted, is_likely=_numbers_people(loads[0]))
        if needs_prefix:
            catalog.set_id_prefix([load for load in loads if not load.id_prefix], f"{name}:")
        else:
            trusted = pairs if trusted is None else pl.concat([trusted, pairs])


def _has_own_ids(load: Load) -> bool:
    return bool(load.id_prefix or load.source.own_ids)


def _ids_with_addresses(links: pl.DataFrame, loads: list[Load]) -> pl.DataFrame:
    """Return `id`, `address` and `is_billing` for each id and address that these loads link."""
    their_links = links.filter(pl.col("load_id").is_in([load.id for load in loads]))
    pairs = pl.concat(
        their_links.select("is_billing", id=a, address=b)
        for a, b in (("one", "other"), ("other", "one"))
    )
    is_address = pl.col("id", "address").str.contains("@", literal=True)
    pairs = pairs.filter(pl.sum_horizontal(is_address) == 1, pl.col("address").str.contains("@"))
    pairs = pairs.group_by("id", "address").agg(pl.col("is_billing").fill_null(False).all())
    return pairs.filter(pl.len().over("id") <= _MOST_ADDRESSES)


def _contradicts(pairs: pl.DataFrame, trusted: pl.DataFrame, is_likely: bool) -> bool:
    """Return whether more of a system's pairs of id and address contradict the trusted ones than match.

    If it `is_likely` that the system has its own ids, no mismatch is tolerated.
    """
    pairs = pairs.filter(pl.col("id").str.contains(r"^[0-9]+$"))
    unmatched = pairs.join(trusted, ["id", "address"], "anti")
    matches = pairs.height - unmatched.height
    with_other_id = unmatched.join(trusted, "address", "semi")
    with_other_address = unmatched.join(trusted, "id", "semi")
    mismatches = pl.concat([with_other_id, with_other_address]).unique().height
    # A person's own address under another id is strong evidence. The other mismatches are weak.
    strong = with_other_id.filter(~pl.col("is_billing")).height
    tolerated = 0 if is_likely else _TOLERATED_MISMATCHES
    return strong + max(mismatches - strong - tolerated, 0) > matches
