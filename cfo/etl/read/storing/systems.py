"""Each system numbers people in its own way: the shop's customer 12 need not be the app's user 12."""

from collections import defaultdict
from collections.abc import Collection

import polars as pl

from cfo.etl.read.storing.catalog import Catalog
from cfo.etl.read.storing.loads import Load

# These assign their own ids, whereas most mailers are handed the firm's.
_NUMBERING_PROVIDERS = ("shopify", "hubspot")
_MOST_ADDRESSES = 3  # an id with more is the guests'
_CHANGES_OF_ADDRESS = 2  # so many ids with another address can be a move, or another's card


def system_of(load: Load) -> str:
    """A provider's name, or else what tells one table's layout from another's."""
    provider = load.format.split()[0].lower()
    if provider in _NUMBERING_PROVIDERS or load.columns is None:
        return provider
    return f"{load.source.every_row or load.source.event}.{load.source.consumer}".lower()


def separate_systems(catalog: Catalog, of_signups: Collection[int]) -> None:
    """Give a prefix to the numeric ids of each system that contradicts those before it."""
    systems = defaultdict(list)
    for load in catalog.active:
        systems[system_of(load)].append(load)
    if len(systems) < 2 or not (catalog.new_links or any(_is_own(each) for each in catalog.active)):
        return
    links, trusted = catalog.links(), None

    def rank(name: str) -> tuple[bool, bool, str]:
        has_signups = any(load.id in of_signups for load in systems[name])
        return not has_signups, name in _NUMBERING_PROVIDERS, name

    for name in sorted(systems, key=rank):
        loads, pairs = systems[name], _pairs(links, systems[name])
        said = {load.source.own_ids for load in loads} - {None}
        is_own = any(said) if said else any(load.id_prefix for load in loads)
        if not said and not is_own and trusted is not None and rank(name)[0]:
            is_own = _contradicts(pairs, trusted, name in _NUMBERING_PROVIDERS)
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
