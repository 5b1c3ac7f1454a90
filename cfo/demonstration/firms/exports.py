"""A synthetic log as the files that real systems export."""

import datetime
from collections.abc import Callable
from pathlib import Path

import polars as pl

from cfo.base.files.tables import atomically

# From the log and the further columns of its sign-ups, to tables by the names of their files.
Layout = Callable[[pl.DataFrame, list[str]], dict[str, pl.DataFrame]]
_PAGE = 200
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
        if table.height:
            is_json = name in ("sendgrid", "klaviyo-events")
            with atomically(folder / f"{name}-{date}.{'jsonl' if is_json else 'csv'}") as partial:
                table.write_ndjson(partial) if is_json else table.write_csv(partial)


def as_tables(events: pl.DataFrame, of_signups: list[str]) -> dict[str, pl.DataFrame]:
    email, event = pl.col("consumer_id").alias("email"), pl.col("event")
    time = pl.col("timestamp").dt.strftime("%F %T")
    mail = events.filter(~event.is_in(["signup", "convert"]))
    return {
        "signups": events.filter(event="signup").select(email, time, *of_signups),
        "emails": mail.select(email, time, event, "email_type"),
        "orders": events.filter(event="convert").select(email, time, "amount"),
    }


def as_app_and_sendgrid(events: pl.DataFrame, of_signups: list[str]) -> dict[str, pl.DataFrame]:
    user_id = pl.col("consumer_id").alias("user_id")
    event = pl.col("event")
    time = pl.col("timestamp")
    email = (user_id + "@example.com").alias("email")
    created_at = time.dt.strftime("%Y-%m-%d %H:%M:%S").alias("created_at")
    return {
        "users": events.filter(event="signup").select(user_id, email, created_at, *of_signups),
        "sendgrid": events.filter(~event.is_in(["signup", "convert"])).select(
            email,
            time.dt.epoch("s"),
            event.replace("sent", "delivered"),
            category="email_type",
            sg_message_id="message_id",
        ),
        "orders": events.filter(event="convert").select(user_id, created_at, "amount"),
    }


def as_shopify_and_klaviyo(events: pl.DataFrame, of_signups: list[str]) -> dict[str, pl.DataFrame]:
    """A list's members and pages of the Events API from Klaviyo, and Shopify's export of orders."""
    events = events.with_row_index("row").with_columns(email=pl.col("consumer_id") + "@example.com")
    email, time = pl.col("email"), pl.col("timestamp")

    def resource(kind: str, key: str, name: pl.Expr, address: pl.Expr) -> pl.Expr:
        return pl.struct(type=pl.lit(kind), id=key, attributes=pl.struct(name=name, email=address))

    blank = pl.lit(None, pl.String)
    links = {"profile": "consumer_id", "metric": "event"}
    label = pl.col("email_type")
    flow = [pl.col("flow").alias("$flow")] if "flow" in events.columns else []
    properties = pl.struct(label.alias("Campaign Name"), ("m-" + label).alias("$message"), *flow)
    event = pl.struct(
        type=pl.lit("event"),
        id=pl.col("row").cast(pl.String),
        attributes=pl.struct(datetime=time.dt.strftime("%FT%T+00:00"), event_properties=properties),
        relationships=pl.struct(pl.struct(data=pl.struct(id=v)).alias(k) for k, v in links.items()),
    )
    profiles = resource("profile", "consumer_id", blank, email)
    metrics = resource("metric", "event", pl.col("event").replace(_METRICS), blank)
    pages = (
        events.filter(pl.col("event").is_in(list(_METRICS)))
        .with_columns(data=event, profiles=profiles, metrics=metrics)
        .group_by(pl.int_range(pl.len()).alias("page") // _PAGE, maintain_order=True)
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
        "signups": events.filter(event="signup").select(*members, *of_signups),
        "klaviyo-events": pages.select("data", included=pl.concat_list("profiles", "metrics")),
        "orders_export": events.filter(event="convert").select(**orders),
    }
