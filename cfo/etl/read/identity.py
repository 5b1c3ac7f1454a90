"""One person, one id: join the names that rows have linked, in whatever order they came."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cfo.base.settings import Config
from cfo.etl.read.loads import Load
from cfo.store import notes
from cfo.store.database import Store

# A name with more partners than this is shared, and so is each name of a longer chain.
_MOST_IDS, _MOST_ADDRESSES, _MOST_NAMES = 2, 3, 8
# One row for each linked name. `address` is where its person gets mail.
NAMES = pl.Schema(
    {"name": pl.String, "person": pl.String, "is_shared": pl.Boolean, "address": pl.String}
)
LINKS = pl.Schema(
    {
        "load_id": pl.Int32(),
        "one": pl.String(),
        "other": pl.String(),
        "first_at": pl.Datetime("us"),
        "last_at": pl.Datetime("us"),
    }
)


def stored_names(store: Store) -> pl.DataFrame:
    names = store.read("names")
    return NAMES.to_frame() if names is None else names


def preferred_kind(config: Config, loads: Sequence[Load]) -> str:
    """The kind of name that every file has, or else the id."""
    only = {load.identities[0] for load in loads if len(load.identities) == 1}
    return config.identify_by or (only.pop() if len(only) == 1 else "id")


def update_names(
    store: Store, config: Config, loads: Sequence[Load], of_signups: Sequence[int]
) -> None:
    """`of_signups` are the loads with sign-ups, whose addresses are the user's own word."""
    kind = preferred_kind(config, loads)
    linking = [load.id for load in loads if load.source.alias or not load.columns]
    grounds = str([kind, linking, sorted(set(of_signups) & set(linking))])
    if not store.has("links") or notes.LINKED.read(store) == grounds:
        return
    links = store.db.table("links").pl().filter(pl.col("load_id").is_in(linking))
    store.write("names", join_names(links, kind, of_signups))
    notes.LINKED.write(store, grounds)


def join_names(links: pl.DataFrame, kind: str, of_signups: Sequence[int]) -> pl.DataFrame:
    """From rows of sql/read/links.sql."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    name, is_address = pl.col("name"), pl.col("name").str.contains("@", literal=True)
    ends = pl.concat(
        links.rename({own: "name", partner: "partner"}).select(
            "name", "partner", "load_id", "first_at", "last_at"
        )
        for own, partner in (("one", "other"), ("other", "one"))
    )
    names = ends.group_by("name").agg(pl.min("first_at"), partners=pl.n_unique("partner"))
    # A person's first name of the preferred kind stands for them, so a later one changes nothing.
    names = names.sort(
        is_address != (kind == "email"), "first_at", "name", nulls_last=True
    ).with_row_index("at")
    known = ends.select("name", "partner").unique().join(names.select("name", "at"), "name")
    pairs = (
        known.join(names.select(partner="name", to="at"), "partner").select("at", "to").to_numpy()
    )
    most = pl.when(is_address).then(_MOST_IDS).otherwise(_MOST_ADDRESSES)
    is_shared = names.select(pl.col("partners") > most).to_series().to_numpy()
    pairs = pairs[~is_shared[pairs].any(axis=1)]
    graph = coo_array((np.ones(len(pairs), np.bool_), tuple(pairs.T)), shape=(names.height,) * 2)
    group = (
        connected_components(graph, directed=False)[1] if names.height else np.zeros(0, np.int64)
    )
    is_shared = is_shared | (np.bincount(group)[group] > _MOST_NAMES)
    names = names.with_columns(group=group, is_shared=is_shared).with_columns(
        person=pl.when("is_shared").then(name).otherwise(name.first().over("group"))
    )
    is_own_word = pl.col("load_id").is_in(list(of_signups))
    addresses = (
        ends.filter(pl.col("partner").str.contains("@", literal=True))
        .join(names.select("name", "person"), "name")
        .sort(is_own_word, pl.when(is_own_word).then("load_id"), "last_at", "partner")
        .unique("person", keep="last")
        .select("person", address="partner")
    )
    return names.join(addresses, "person", "left", maintain_order="left").select(NAMES.names())
