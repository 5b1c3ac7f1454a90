"""Each system numbers people in its own way: the shop's customer 12 need not be the app's user 12."""

from collections import defaultdict

import polars as pl

from cfo.etl.read.meaning.providers import export_named
from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import Load
from cfo.etl.read.storing.vocabulary import with_events

_MOST_ADDRESSES = 3  # an id with more is the guests'
_CHANGES_OF_ADDRESS = 2  # so many ids with another address can be a move, or another's card


def _numbers_people(load: Load) -> bool:
    return bool((export := export_named(load.format)) and export.numbers_people)


def system_of(load: Load) -> str:
    """A provider's name, or else what tells one table's layout from another's."""
    if _numbers_people(load) or load.columns is None:
        return load.format.split()[0].lower()
    return f"{load.source.every_row or load.source.event}.{load.source.consumer}".lower()


def separate_systems(catalog: Catalog) -> None:
    """Give a prefix to the numeric ids of each system that contradicts those before it."""
    systems = defaultdict(list)
    for load in catalog.active:
        systems[system_of(load)].append(load)
    if len(systems) < 2 or not (catalog.new_links or any(_is_own(each) for each in catalog.active)):
        return
    links, trusted = catalog.links(), None
    words = with_events(catalog.vocabulary, catalog.active, catalog.config)
    of_signups = set(words.filter(event="signup")["load_id"])

    def rank(name: str) -> tuple[bool, bool, str]:
        has_signups = any(load.id in of_signups for load in systems[name])
        return not has_signups, _numbers_people(systems[name][0]), name

    for name in sorted(systems, key=rank):
        loads, pairs = systems[name], _pairs(links, systems[name])
        said = {load.source.own_ids for load in loads} - {None}
        is_own = any(said) if said else any(load.id_prefix for load in loads)
        if not said and not is_own and trusted is not None and rank(name)[0]:
            is_own = _contradicts(pairs, trusted, _numbers_people(systems[name][0]))
        if is_own:
            catalog.set_id_prefix([load for load in loads if not load.id_prefix], f"{name}:")
        else:
            trusted = pairs if trusted is None else pl.concat([trusted, pairs])


def _is_own(load: Load) -> bool:
    return bool(load.id_prefix or load.source.own_ids)


def _pairs(links: pl.DataFrame, loads: list[Load]) -> pl.DataFrame:
    """Each id with its addresses."""
    own = links.filter(pl.col("load_id").is_in([load.id for load in loads]))
    pairs = pl.concat(
        own.select("is_billing", id=a, address=b) for a, b in (("one", "other"), ("other", "one"))
    )
    is_address = pl.col("id", "address").str.contains("@", literal=True)
    pairs = pairs.filter(pl.sum_horizontal(is_address) == 1, pl.col("address").str.contains("@"))
    pairs = pairs.group_by("id", "address").agg(pl.col("is_billing").fill_null(False).all())
    return pairs.filter(pl.len().over("id") <= _MOST_ADDRESSES)


def _contradicts(pairs: pl.DataFrame, trusted: pl.DataFrame, is_likely: bool) -> bool:
    pairs = pairs.filter(pl.col("id").str.contains(r"^[0-9]+$"))
    others = pairs.join(trusted, ["id", "address"], "anti")
    known = others.join(trusted, "address", "semi")
    renumbered = known.filter(~pl.col("is_billing"))
    unsure = (
        pl.concat([known, others.join(trusted, "id", "semi")]).unique().height - renumbered.height
    )
    against = renumbered.height + max(unsure - _CHANGES_OF_ADDRESS * (not is_likely), 0)
    return against > pairs.height - others.height
