"""One person, one id: join the names that rows have linked, in whatever order they came."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from cfo.base.settings.config import Config
from cfo.etl.read.storing.loads import Load, events
from cfo.store import notes
from cfo.store.database import Store

# A name with more partners of one system than this is shared, and so is each name of a longer chain.
_MOST_IDS, _MOST_ADDRESSES, _MOST_NAMES = 2, 3, 8
# Stripe makes a new customer at each checkout that is given none, so its ids do not count.
_PAYMENT_ID = "^g?cus_"
STAND_IN = "erased:"  # begins what takes an erased partner's place beside a shared name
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
        "is_billing": pl.Boolean(),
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
    store: Store, config: Config, loads: Sequence[Load], signups: pl.DataFrame
) -> None:
    """`signups` has the load and word of the rows that are sign-ups."""
    kind, of_signups = preferred_kind(config, loads), set(signups["load_id"])
    linking = [load.id for load in loads if load.source.alias or not load.columns]
    grounds = str([kind, linking, sorted(of_signups)])
    if not store.has("links") or notes.LINKED.read(store) == grounds:
        return

    def signed_up(wanted: pl.DataFrame) -> pl.DataFrame:
        own = events(store, [load for load in loads if load.id in of_signups])
        return store.sql.frame(
            "read/signed_up", signup_words=signups.select("word_id"), wanted=wanted, **own
        )

    links = store.db.table("links").pl().filter(pl.col("load_id").is_in(linking))
    store.update("names", join_names(links, kind, signed_up))
    notes.LINKED.write(store, grounds)


def _without_others_bills(links: pl.DataFrame) -> pl.DataFrame:
    """A card may be someone else's, so its address links only an id that has no other."""
    is_billing = pl.col("is_billing").fill_null(False)
    own = links.filter(~is_billing)
    bills = links.filter(
        is_billing, ~pl.col("one").is_in(pl.concat([own["one"], own["other"]]).implode())
    )
    return pl.concat([own, bills.sort("first_at", "other").unique("one", keep="first")])


def _system(name: pl.Expr) -> pl.Expr:
    """What an id's form says of its system: its prefix, or the length of a long one."""
    prefix = name.str.extract(r"^(.+:|[A-Za-z]+_)")
    return pl.coalesce(
        prefix,
        pl.when(name.str.len_bytes() > 20).then(name.str.len_bytes().cast(pl.String)),
        pl.lit(""),
    )


def join_names(
    links: pl.DataFrame,
    kind: str,
    signed_up: Callable[[pl.DataFrame], pl.DataFrame] | None = None,
) -> pl.DataFrame:
    """From rows of sql/read/links.sql. `signed_up` is sql/read/signed_up.sql, for the names given."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    name, is_address = pl.col("name"), pl.col("name").str.contains("@", literal=True)
    links = _without_others_bills(pl.concat([LINKS.to_frame(), links], how="diagonal_relaxed"))
    ends = pl.concat(
        links.select("first_at", "last_at", name=own, partner=partner)
        for own, partner in (("one", "other"), ("other", "one"))
    )
    names = ends.group_by("name").agg(pl.min("first_at")).with_row_index("at")
    known = ends.select("name", "partner").unique().join(names.select("name", "at"), "name")
    known = known.join(names.select(partner="name", to="at"), "partner")
    is_shared = np.zeros(names.height, np.bool_)
    is_shared[_with_too_many_partners(known).to_numpy()] = True
    pairs = known.select("at", "to").to_numpy()
    pairs = pairs[~is_shared[pairs].any(axis=1)]
    graph = coo_array((np.ones(len(pairs), np.bool_), tuple(pairs.T)), shape=(names.height,) * 2)
    group = (
        connected_components(graph, directed=False)[1] if names.height else np.zeros(0, np.int64)
    )
    counted = ~names["name"].str.contains(_PAYMENT_ID).to_numpy()
    is_shared |= np.bincount(group, counted)[group] > _MOST_NAMES
    names = names.with_columns(group=group, is_shared=is_shared)

    # Only where a person has several names of a kind does it matter which of them signed up.
    wanted = names.filter(pl.len().over("group", is_address) > 1).select("name")
    wanted = pl.concat([wanted, names.filter("is_shared").select("name")])
    own_word = (
        signed_up(wanted) if signed_up and wanted.height else wanted.clear().with_columns(load_id=0)
    )
    # A person's first name of the preferred kind stands for them, so a later one changes nothing.
    names = names.join(own_word, "name", "left").sort(
        is_address != (kind == "email"),
        pl.col("load_id").is_null(),
        "first_at",
        "name",
        nulls_last=True,
    )
    names = names.with_columns(
        person=pl.when("is_shared").then(name).otherwise(name.first().over("group"))
    )
    addresses = (
        ends.filter(pl.col("partner").str.contains("@", literal=True))
        .join(names.select("name", "person"), "name")
        .join(own_word.rename({"name": "partner"}), "partner", "left")
        .sort("load_id", "last_at", "partner")
        .unique("person", keep="last")
        .select("person", address="partner")
    )
    return names.join(addresses, "person", "left", maintain_order="left").select(NAMES.names())


def _with_too_many_partners(known: pl.DataFrame) -> pl.Series:
    is_address, partner = pl.col("name").str.contains("@", literal=True), pl.col("partner")
    many = known.filter(pl.len().over("at") > _MOST_IDS, ~partner.str.contains(_PAYMENT_ID))
    system = (
        pl.when(partner.str.contains("@", literal=True))
        .then(pl.lit("@"))
        .otherwise(_system(partner))
    )
    most = pl.when(is_address).then(_MOST_IDS).otherwise(_MOST_ADDRESSES)
    return many.filter((pl.len().over("at", system) > most) | partner.str.starts_with(STAND_IN))[
        "at"
    ]
