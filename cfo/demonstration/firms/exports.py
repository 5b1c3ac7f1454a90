"""Write a synthetic event log as the files that real systems export.

A layout turns the log into tables, keyed by the names of their files. There are three: plain tables, an
app's own database beside SendGrid's events, and Shopify beside Klaviyo.
"""

import datetime
from collections.abc import Callable
from pathlib import Path

import polars as pl

from cfo.base.files.tables import atomically

# A layout takes the log, and the names of the further columns that the sign-ups' file should have.
Layout = Callable[[pl.DataFrame, list[str]], dict[str, pl.DataFrame]]
_EVENTS_PER_PAGE = 200  # of Klaviyo's API
_JSON_FILES = ("sendgrid", "klaviyo-events")
# This gives the name of Klaviyo's metric for each event.
_METRICS = {
    "sent": "Received Email",
    "open": "Opened Email",
    "click": "Clicked Email",
    "unsubscribe": "Unsubscribed from Email Marketing",
    "Started Checkout": "Started Checkout",
}


def write_exports(tables: dict[str, pl.DataFrame], folder: Path, date: datetime.date) -> None:
    """Write a layout's tables, each under its name and the date of the export."""
    for name, table in tables.items():
        if table.is_empty():
            continue
        if name in _JSON_FILES:
            with atomically(folder / f"{name}-{date}.jsonl") as partial:
                table.write_ndjson(partial)
        else:
            with atomically(folder / f"{name}-{date}.csv") as partial:
                table.write_csv(partial)


def as_tables(events: pl.DataFrame, signup_columns: list[str]) -> dict[str, pl.DataFrame]:
    """Return plain tables of sign-ups, emails and orders. The ids must be email addresses."""
    email = pl.col("consumer_id").alias("email")
    event = pl.col("event")
    time = pl.col("timestamp").dt.strftime("%F %T")
    mail = events.filter(~event.is_in(["signup", "convert"]))
    return {
        "signups": events.filter(event="signup").select(email, time, *signup_columns),
        "emails": mail.select(email, time, event, "email_type"),
        "orders": events.filter(event="convert").select(email, time, "amount"),
    }


def as_app_and_sendgrid(events: pl.DataFrame, signup_columns: list[str]) -> dict[str, pl.DataFrame]:
    """Return an app's users and orders, keyed by id, and SendGrid's events, keyed by address."""
    user_id = pl.col("consumer_id").alias("user_id")
    event = pl.col("event")
    time = pl.col("timestamp")
    email = (user_id + "@example.com").alias("email")
    created_at = time.dt.strftime("%Y-%m-%d %H:%M:%S").alias("created_at")
    return {
        "users": events.filter(event="signup").select(user_id, email, created_at, *signup_columns),
        "sendgrid": events.filter(~event.is_in(["signup", "convert"])).select(
            email,
            time.dt.epoch("s"),
            event.replace("sent", "delivered"),
            category="email_type",
            sg_message_id="message_id",
        ),
        "orders": events.filter(event="convert").select(user_id, created_at, "amount"),
    }


def as_shopify_and_klaviyo(
    events: pl.DataFrame, signup_columns: list[str]
) -> dict[str, pl.DataFrame]:
    """Return Klaviyo's list members and pages of its Events API, and Shopify's export of orders."""
    events = events.with_row_index("row").with_columns(email=pl.col("consumer_id") + "@example.com")
    email, time = pl.col("email"), pl.col("timestamp")

    def resource(kind: str, key: str, name: pl.Expr, address: pl.Expr) -> pl.Expr:
        return pl.struct(type=pl.lit(kind), id=key, attributes=pl.struct(name=name, email=address))

    blank = pl.lit(None, pl.String)
    label = pl.col("email_type")
    flow = [pl.col("flow").alias("$flow")] if "flow" in events.columns else []
    properties = pl.struct(label.alias("Campaign Name"), ("m-" + label).alias("$message"), *flow)
    event = pl.struct(
        type=pl.lit("event"),
        id=pl.col("row").cast(pl.String),
        attributes=pl.struct(datetime=time.dt.strftime("%FT%T+00:00"), event_properties=properties),
        relationships=pl.struct(
            profile=pl.struct(data=pl.struct(id="consumer_id")),
            metric=pl.struct(data=pl.struct(id="event")),
        ),
    )
    profiles = resource("profile", "consumer_id", blank, email)
    metrics = resource("metric", "event", pl.col("event").replace(_METRICS), blank)
    pages = (
        events.filter(pl.col("event").is_in(list(_METRICS)))
        .with_columns(data=event, profiles=profiles, metrics=metrics)
        .group_by(pl.int_range(pl.len()).alias("page") // _EVENTS_PER_PAGE, maintain_order=True)
        .agg("data", pl.col("profiles", "metrics").unique(maintain_order=True))
    )
    orders = {
        "Name": "#" + pl.col("row").cast(pl.String),
        "Email": email,
        "Financial Status": pl.lit("paid"),
        "Currency": pl.lit("USD"),
        "Total": pl.col("amount"),
        "Created at": time.dt.strftime("%F %T +0000"),
        "Lineitem quantity": pl.lit(1),
    }
    members = email.alias("Email"), time.dt.strftime("%F %T").alias("Date Added")
    return {
        "signups": events.filter(event="signup").select(*members, *signup_columns),
        "klaviyo-events": pages.select("data", included=pl.concat_list("profiles", "metrics")),
        "orders_export": events.filter(event="convert").select(**orders),
    }
