"""A synthetic firm that lives day by day, sends what cfo tells it to, and exports its logs.

The demo and the tests use it as the other side of a live campaign. People who signed up before the
campaign began go on getting the firm's own emails.
"""

import datetime
from pathlib import Path

import numpy as np
import polars as pl

from cfo.demonstration.firms.events import Town, numbered
from cfo.demonstration.firms.exports import Layout, as_tables, write_exports
from cfo.demonstration.firms.firm import Firm
from cfo.mdp.funnel import NO_EMAIL


class ExportingFirm:
    """The firm starts after `past_days` of its own sending. On each day, call `sign_up` and then `live`.

    In the firm's own A/B test, half of the sign-ups of the first `split_days` never get its last type
    of email.
    """

    def __init__(self, firm: Firm, layout: Layout, past_days: int, split_days: int = 0) -> None:
        self._layout = layout
        self.ids = numbered(f"u{firm.seed}-", firm.signups, first=1)
        if layout is as_tables:  # These tables know people by their addresses alone.
            self.ids += "@example.com"
        self._town = Town(firm, ids=self.ids)
        self._actions = pl.Series(firm.actions)
        self._last_action = len(firm.emails)
        signup_date = self._town.people.born
        self.is_past = signup_date < past_days  # The others join the campaign.
        is_in_test = signup_date < split_days
        loses_toss = np.random.default_rng(firm.seed).random(firm.signups) < 0.5
        self._is_spared = is_in_test & loses_toss
        arms = np.where(self._is_spared, f"no_{firm.actions[-1]}", firm.actions[-1])
        self._arms = pl.DataFrame({"consumer_id": self.ids, "variation": arms}).filter(is_in_test)
        self._sent = np.zeros((firm.signups, firm.horizon), np.int64)  # each person's action by day
        self._events: list[np.ndarray] = []  # since the last export
        for _ in range(past_days):
            self.sign_up()
            self.live()

    @property
    def date(self) -> datetime.date:
        return self._town.date

    def reachable(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Return the campaign's people who may be mailed today, and the emails that they have had."""
        who = np.flatnonzero(self._town.reachable & ~self.is_past)
        ids = self.ids[who]
        today = self._town.day[who]
        people = self._town.people.attributes[who].with_columns(consumer_id=ids, day=today + 1)
        row, day = np.nonzero(self._sent[who])
        emails = {
            "consumer_id": ids[row],
            "days_ago": today[row] - day,
            "action": self._actions.gather(self._sent[who[row], day]),
        }
        return people, pl.DataFrame(emails).with_columns(sends=1)

    def sign_up(self) -> None:
        self._events.append(self._town.signup_rows())

    def live(self, sends: pl.DataFrame | None = None) -> None:
        """Let a day pass. `sends` has the `action` for each `consumer_id` of the campaign."""
        town = self._town
        who = np.flatnonzero(town.reachable)
        actions = town.people.past_sending()
        actions[self._is_spared & (actions == self._last_action)] = 0
        if sends is not None:
            listed = who[~self.is_past[who]]
            names = self.ids[listed].replace_strict(
                sends["consumer_id"], sends["action"], default=NO_EMAIL
            )
            numbers = range(len(self._actions))
            actions[listed] = names.replace_strict(self._actions, numbers).to_numpy()
        self._sent[who, town.day[who]] = actions[who]
        self._events.append(town.live_rows(actions))

    def export(self, folder: Path) -> int:
        """Write what has happened since the last export, and return the number of rows."""
        events = self._town.log_of(*self._events)
        self._events = []
        columns = self._town.people.attributes.columns
        if self._arms.height:
            events = events.join(self._arms, "consumer_id", "left", maintain_order="left")
            columns.append("variation")
        write_exports(self._layout(events, columns), folder, self.date)
        return events.height
