"""The first part of the demo: holdouts show what a synthetic shop's campaigns and flows really earn.

A stream is a group of emails, such as a weekly campaign or one email of a flow. Its holdout is a random
share of the list who do not get it. The shop's logs go through the real `ingest`, `holdouts` and
`evaluate`, in a workspace of their own. This file plays the mailer, which spares the held people.
"""

import datetime
from pathlib import Path

import numpy as np
import polars as pl

from cfo.api.campaign import evaluate
from cfo.api.export import table
from cfo.api.holdouts import holdouts
from cfo.base.files.tables import write_table
from cfo.demonstration.firms.whole_list import CHECKOUT, FIRST_DATE, STREAMS, WholeList
from cfo.demonstration.result import ProgrammeDemo
from cfo.etl.ingest import ingest_files
from cfo.sim.generate import write_config
from cfo.store.workspace import Workspace

SUBSCRIBERS = 12_000
HISTORY_DAYS = 14  # that the logs cover before the holdouts are drawn
TEST_DAYS = 42
ALL_MAIL = "all_mail"  # the stream that has every email
_MONTH = 30  # days
# These are the drip shop's prices too, so that one report can show both shops.
_UNSUBSCRIBE_PRICE = -2
_EMAIL_PRICE = -0.005

# The shop sends only these four of a whole list's streams, which keeps its logs quick to read.
_SENT = ("offers", "digest", "cart_reminder", "cart_coupon")
_NEVER_SENT = tuple(name for name in STREAMS if name not in _SENT)
# For each stream of cfo.toml, these are the shop's streams that its holdout does not get.
_WITHHELD = {ALL_MAIL: _SENT} | {name: (name,) for name in _SENT}


def run_programme(folder: Path, seed: int) -> ProgrammeDemo:
    """Hold out every stream for `TEST_DAYS`, and return cfo's verdicts with the truth beside them.

    `folder` becomes the workspace, and the shop's logs are written to `logs` inside it.
    """
    shop, workspace, logs = _new_shop(seed), Workspace(folder), folder / "logs"
    write_config(logs, _settings())
    _export_days(shop, HISTORY_DAYS, logs)
    ingest_files(workspace, [logs], demo=True)

    truth = _true_monthly_gains(shop)
    holdouts(now=f"{shop.date}T00:00", workspace=folder)
    _spare_held_people(shop, table("holdouts", workspace=folder))
    _export_days(shop, TEST_DAYS, logs)
    ingest_files(workspace, [logs], demo=True)
    return ProgrammeDemo(
        workspace=folder,
        subscribers=SUBSCRIBERS,
        test_days=TEST_DAYS,
        evaluated=evaluate(workspace=folder),
        truth=truth,
        subscriber_worth=-_UNSUBSCRIBE_PRICE,
    )


def _new_shop(seed: int) -> WholeList:
    """Return a shop with keen customers and strong emails, so that a small list reaches verdicts."""
    # Nobody joins later, so one draw has everyone.
    shop = WholeList(SUBSCRIBERS, days=0, seed=seed)
    shop.rate *= 6
    shop.offer_works = 2
    shop.reminder_works = 0.6
    shop.coupon_price = 0.5
    for name in _NEVER_SENT:
        shop.spared[name][:] = True
    return shop


def _settings() -> str:
    """Return the shop's cfo.toml, with a holdout of all mail and one of each stream."""
    last_date = FIRST_DATE + datetime.timedelta(HISTORY_DAYS + TEST_DAYS - 1)
    text = f"""signals.checkout = "{CHECKOUT}"  # the event that starts the cart flow

[reward]
conversion = "amount"  # a column of the orders
unsubscribe = {_UNSUBSCRIBE_PRICE}
email = {_EMAIL_PRICE}
currency = "USD"

[streams.{ALL_MAIL}]
labels = "*"
holdout = 0.1  # the share of the list who are spared this stream
until = {last_date}
"""
    for name in _SENT:
        mail = STREAMS[name]
        text += f'\n[streams.{name}]\nlabels = "{mail.pattern}"\n'
        if mail.trigger:
            text += f'trigger = "{mail.trigger}"\n'
        text += f"holdout = 0.5\nuntil = {last_date}\n"
    return text


def _export_days(shop: WholeList, days: int, logs: Path) -> None:
    """Let so many days pass, and write their events as Parquet, which is the quickest to read."""
    events = pl.concat(shop.live() for _ in range(days))
    write_table(events.drop("flow"), logs / f"events-{shop.date}.parquet")


def _spare_held_people(shop: WholeList, draws: pl.DataFrame) -> None:
    """Apply the table of `cfo export holdouts`, as the filters in a real mailer would."""
    for stream, withheld in _WITHHELD.items():
        held_ids = draws.filter(stream=stream, is_held=True)["consumer_id"]
        is_held = shop.ids.is_in(held_ids.implode()).to_numpy()
        for name in withheld:
            shop.spared[name] |= is_held


def _true_monthly_gains(shop: WholeList) -> dict[str, float]:
    """Return what each stream will really add in a month of the test, net of the prices.

    Only a synthetic shop can tell, by living the same weeks once with the stream and once without.
    """
    prices = np.array([1, _UNSUBSCRIBE_PRICE, _EMAIL_PRICE])  # for the columns of `future`

    def monthly_reward(withheld: tuple[str, ...]) -> float:
        totals = shop.future(_NEVER_SENT + withheld, TEST_DAYS).sum(axis=0)
        return float(totals @ prices) * _MONTH / TEST_DAYS

    with_all_mail = monthly_reward(())
    return {name: with_all_mail - monthly_reward(own) for name, own in _WITHHELD.items()}
