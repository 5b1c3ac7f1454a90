"""Give each person one id, by joining the names that rows of the logs have linked.

A *name* is an id or an address. A row with two names *links* them, and each is then the other's
*partner*. Every connected component of the links is one person, whatever order the rows came in. A
name with too many partners, such as a shop's id for all its guests, is *shared* and links nobody.
The result is the workspace's table `names`.
"""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from cfo.base.settings.config import Config
from cfo.etl.read.storing.loads import Load, events
from cfo.store import notes
from cfo.store.database import Store

# A name is shared if it has more partners of one kind (addresses, or one system's ids) than this.
_MOST_PARTNERS_OF_AN_ADDRESS = 2
_MOST_PARTNERS_OF_AN_ID = 3
_MOST_NAMES = 8  # of one person; all the names in a larger component are shared
_LONGEST_SHORT_ID = 20  # bytes; a longer id is a hash or a UUID, whose length tells its system
# Stripe makes a new customer at each checkout that is given none, so its ids do not count.
_PAYMENT_ID = "^g?cus_"
# When a partner of a shared name is erased, a name with this prefix takes its place and keeps it shared.
STAND_IN = "erased:"
# One row for each linked name. `person` is the name that stands for them, and `address` gets their mail.
NAMES = pl.Schema(
    {"name": pl.String, "person": pl.String, "is_shared": pl.Boolean, "address": pl.String}
)
# One row for each load and pair of linked names, as read/links.sql gives it.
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
    """Return "email" or "id": the kind of name that should stand for a person.

    Unless cfo.toml chooses, it is the kind that every file has, or else the id.
    """
    only = {load.identities[0] for load in loads if len(load.identities) == 1}
    return config.identify_by or (only.pop() if len(only) == 1 else "id")


def update_names(
    store: Store, config: Config, loads: Sequence[Load], signups: pl.DataFrame
) -> None:
    """Bring the table `names` up to date. `signups` has `load_id` and `word_id` of the sign-ups."""
    kind = preferred_kind(config, loads)
    signup_loads = set(signups["load_id"])
    linking_loads = [load.id for load in loads if load.source.alias or not load.columns]
    # The key is stored, so a change in its form makes every workspace join its names again.
    cache_key = str([kind, linking_loads, sorted(signup_loads)])
    if not store.has("links") or notes.LINKED.read(store) == cache_key:
        return

    def signed_up(wanted: pl.DataFrame) -> pl.DataFrame:
        stored = events(store, [load for load in loads if load.id in signup_loads])
        return store.sql.frame(
            "read/signed_up", signup_words=signups.select("word_id"), wanted=wanted, **stored
        )

    links = store.db.table("links").pl().filter(pl.col("load_id").is_in(linking_loads))
    store.update("names", join_names(links, kind, signed_up))
    notes.LINKED.write(store, cache_key)


def _without_others_bills(links: pl.DataFrame) -> pl.DataFrame:
    """Drop the links to billing addresses, which may be those of someone else's card.

    An id that has no other link keeps its earliest billing address.
    """
    is_billing = pl.col("is_billing").fill_null(False)
    trusted = links.filter(~is_billing)
    linked_names = pl.concat([trusted["one"], trusted["other"]]).implode()
    bills = links.filter(is_billing, ~pl.col("one").is_in(linked_names))
    return pl.concat([trusted, bills.sort("first_at", "other").unique("one", keep="first")])


def _is_address(column: str) -> pl.Expr:
    return pl.col(column).str.contains("@", literal=True)


def _system(name: pl.Expr) -> pl.Expr:
    """Return a key for the system that an id comes from: its prefix, or the length of a long id."""
    prefix = name.str.extract(r"^(.+:|[A-Za-z]+_)")
    length = name.str.len_bytes()
    long_length = pl.when(length > _LONGEST_SHORT_ID).then(length.cast(pl.String))
    return pl.coalesce(prefix, long_length, pl.lit(""))


def join_names(
    links: pl.DataFrame,
    kind: str,
    signed_up: Callable[[pl.DataFrame], pl.DataFrame] | None = None,
) -> pl.DataFrame:
    """Return the table `NAMES` for these links. `kind` is the result of `preferred_kind`.

    `signed_up` takes a frame of names, and returns those that stand on a sign-up, each with the
    `load_id` of its latest.
    """
    links = _without_others_bills(pl.concat([LINKS.to_frame(), links], how="diagonal_relaxed"))
    both_ways = pl.concat(
        links.select("first_at", "last_at", name=name, partner=partner)
        for name, partner in (("one", "other"), ("other", "one"))
    )
    names = _grouped(both_ways)

    # It matters which name signed up only if it is shared, or its person has several of its kind.
    rivals = names.filter(pl.len().over("group", _is_address("name")) > 1).select("name")
    wanted = pl.concat([rivals, names.filter("is_shared").select("name")])
    no_signups = wanted.clear().with_columns(load_id=0)
    signups = signed_up(wanted) if signed_up and wanted.height else no_signups

    # The name that stands for a person is of the preferred kind, then one that signed up, and then
    # the earliest, so that a name which is linked later does not change it.
    is_of_other_kind = _is_address("name") != (kind == "email")
    did_not_sign_up = pl.col("load_id").is_null()
    names = names.join(signups, "name", "left").sort(
        is_of_other_kind, did_not_sign_up, "first_at", "name", nulls_last=True
    )
    name = pl.col("name")
    names = names.with_columns(
        person=pl.when("is_shared").then(name).otherwise(name.first().over("group"))
    )

    # Mail goes to the address that signed up last or, if none did, to the one seen last.
    addresses = (
        both_ways.filter(_is_address("partner"))
        .join(names.select("name", "person"), "name")
        .join(signups.rename({"name": "partner"}), "partner", "left")
        .sort("load_id", "last_at", "partner")
        .unique("person", keep="last")
        .select("person", address="partner")
    )
    return names.join(addresses, "person", "left", maintain_order="left").select(NAMES.names())


def _grouped(both_ways: pl.DataFrame) -> pl.DataFrame:
    """Return one row for each name, with `first_at`, `is_shared` and its component's number, `group`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    names = both_ways.group_by("name").agg(pl.min("first_at")).with_row_index("node")
    edges = (
        both_ways.select("name", "partner")
        .unique()
        .join(names.select("name", "node"), "name")
        .join(names.select(partner="name", partner_node="node"), "partner")
    )
    is_shared = np.zeros(names.height, np.bool_)
    is_shared[_with_too_many_partners(edges).to_numpy()] = True
    pairs = edges.select("node", "partner_node").to_numpy()
    pairs = pairs[~is_shared[pairs].any(axis=1)]
    shape = (names.height, names.height)
    graph = coo_array((np.ones(len(pairs), np.bool_), tuple(pairs.T)), shape=shape)
    if names.height:
        _, group = connected_components(graph, directed=False)
    else:
        group = np.zeros(0, np.int64)
    is_counted = ~names["name"].str.contains(_PAYMENT_ID).to_numpy()
    is_shared |= np.bincount(group, is_counted)[group] > _MOST_NAMES
    return names.with_columns(group=group, is_shared=is_shared)


def _with_too_many_partners(edges: pl.DataFrame) -> pl.Series:
    """Return the `node` of each name that its number of partners shows to be shared."""
    partner = pl.col("partner")
    # This first filter, by the lower of the two limits, leaves few rows for the slower one.
    suspects = edges.filter(
        pl.len().over("node") > _MOST_PARTNERS_OF_AN_ADDRESS, ~partner.str.contains(_PAYMENT_ID)
    )
    partner_kind = pl.when(_is_address("partner")).then(pl.lit("@")).otherwise(_system(partner))
    limit = (
        pl.when(_is_address("name"))
        .then(_MOST_PARTNERS_OF_AN_ADDRESS)
        .otherwise(_MOST_PARTNERS_OF_AN_ID)
    )
    has_too_many = pl.len().over("node", partner_kind) > limit
    return suspects.filter(has_too_many | partner.str.starts_with(STAND_IN))["node"]
