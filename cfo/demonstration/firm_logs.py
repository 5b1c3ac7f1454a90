"""Write a synthetic firm's past as a folder of logs, for `cfo generate` and the demo."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from cfo.base.files.durable import make_folder
from cfo.demonstration.firms import drip_shop, trial_shop
from cfo.demonstration.firms.exporting import ExportingFirm
from cfo.demonstration.firms.exports import (
    Layout,
    as_app_and_sendgrid,
    as_shopify_and_klaviyo,
    as_tables,
    write_exports,
)
from cfo.demonstration.firms.whole_list import WholeList
from cfo.sim.generate import check_request, write_config

_MONTH = 30  # days
_MONTHS_OF_HISTORY = 6


def write_firm(
    folder: Path,
    consumers: int,
    seed: int,
    *,
    drip: bool,
    shopify: bool = False,
    later_days: int = 0,
) -> tuple[int, ExportingFirm]:
    """Write the past of the drip shop or of the trial shop. Return the number of rows, and the firm.

    The `consumers` sign up evenly over that past and over `later_days`, which the firm can go on to live.
    With `shopify`, the files are Shopify's and Klaviyo's, and the cfo.toml is left to `cfo init`.
    """
    check_request(folder, consumers, seed)
    shop = drip_shop if drip else trial_shop
    split_days = drip_shop.SPLIT_DAYS if drip else 0
    days = shop.HISTORY_DAYS + later_days
    firm = replace(shop.FIRM, seed=seed, signups=consumers, signup_days=days)
    layout: Layout = as_tables if drip else as_app_and_sendgrid
    if shopify:
        layout = as_shopify_and_klaviyo
    exporting = ExportingFirm(firm, layout, shop.HISTORY_DAYS, split_days)
    if shopify:
        make_folder(folder)
    else:
        write_config(folder, shop.SETTINGS)
    return exporting.export(folder), exporting


def write_whole_list(folder: Path, consumers: int, seed: int, *, shopify: bool) -> int:
    """Write half a year of a whole list, with no cfo.toml yet. Return the number of rows."""
    check_request(folder, consumers, seed)
    shop = WholeList(consumers, _MONTH * _MONTHS_OF_HISTORY, seed)
    return sum(export_days(shop, _MONTH, folder, shopify) for _ in range(_MONTHS_OF_HISTORY))


def export_days(shop: WholeList, days: int, folder: Path, shopify: bool = False) -> int:
    """Let so many days pass, and write what happened in them. Return the number of rows."""
    events = pl.concat(shop.live() for _ in range(days))
    if shopify:
        tables = as_shopify_and_klaviyo(events, [])
    else:
        tables = as_tables(events.with_columns(pl.col("consumer_id") + "@example.com"), [])
    write_exports(tables, folder, shop.date)
    return events.height
