"""A synthetic firm that lives by the day, follows a send list, and exports what has happened."""

import datetime
from pathlib import Path

import numpy as np
import polars as pl

from cfo.demonstration.firms.events import Town, numbered
from cfo.demonstration.firms.exports import Layout, as_tables, write_exports
from cfo.demonstration.firms.firm import Firm
from cfo.mdp.funnel import NO_EMAIL


class ExportingFirm:
    """It starts at the end of `past_days` of its own sending. Each day, call `sign_up` and then `live`.

    Half of the sign-ups of the first `split_days` never get its last type of email.
    """

    def __init__(self, firm: Firm, layout: Layout, past_days: int, split_days: int = 0) -> None:
        self._layout, self.ids = layout, numbered(f"u{firm.seed}-", firm.signups, first=1)
        if layout is as_tables:  # These know people by their addresses alone.
            self.ids += "@example.com"
        self._town, self._actions = Town(firm, ids=self.ids), pl.Series(firm.actions)
        born, self._last = self._town.people.born, len(firm.emails)
        self.is_past = born < past_days  # The others join the campaign.
        is_split = born < split_days
        self._is_spared = is_split & (np.random.default_rng(firm.seed).random(len(born)) < 0.5)
        arms = np.where(self._is_spared, f"no_{firm.actions[-1]}", firm.actions[-1])
        self._arms = pl.DataFrame({"consumer_id": self.ids, "variation": arms}).filter(is_split)
        self._sent = np.zeros((firm.signups, firm.horizon), np.int64)
        self._events: list[np.ndarray] = []
        for _ in range(past_days):
            self.sign_up()
            self.live()

    @property
    def date(self) -> datetime.date:
        return self._town.date

    def reachable(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Those of the campaign who may be mailed today, and the emails that they have had."""
        who = np.flatnonzero(self._town.reachable & ~self.is_past)
        ids, today = self.ids[who], self._town.day[who]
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
        """A day passes. `sends` is the campaign's list."""
        town = self._town
        actions, who = town.people.past_sending(), np.flatnonzero(town.reachable)
        actions[self._is_spared & (actions == self._last)] = 0
        if sends is not None:
            listed = who[~self.is_past[who]]
            names = self.ids[listed].replace_strict(
                sends["consumer_id"], sends["action"], default=NO_EMAIL
            )
            actions[listed] = names.replace_strict(self._actions, range(self._last + 1)).to_numpy()
        self._sent[who, town.day[who]] = actions[who]
        self._events.append(town.live_rows(actions))

    def export(self, folder: Path) -> int:
        """Write what has happened since the last export. Returns the number of rows."""
        events, self._events = self._town.log_of(*self._events), []
        columns = self._town.people.attributes.columns
        if self._arms.height:
            events = events.join(self._arms, "consumer_id", "left", maintain_order="left")
            columns.append("variation")
        write_exports(self._layout(events, columns), folder, self.date)
        return events.height
