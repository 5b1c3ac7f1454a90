"""Stop decisions that look like an accident, until a person has looked at them."""

import datetime
from collections.abc import Callable

import polars as pl

from cfo.base.errors import listing
from cfo.base.settings.starts import PURCHASE
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding import imports
from cfo.campaign.deciding.morning import Morning
from cfo.etl.read.meaning.event_names import SENDS
from cfo.store import notes

_USUAL_DAYS = 7  # the latest with any; their median is the usual day
_SURGE, _LEAST_SURGE = 4, 100  # times the usual day; emails
_RECENT, _SPIKE_SPAN = datetime.timedelta(28), datetime.timedelta(2)
# Opt-outs spike if, for each email, the last days had so many times the usual, and so many in all.
_SPIKE, _LEAST_RATE, _LEAST_OPT_OUTS, _UNLIKELY = 3, 0.01, 10, 1e-4
_NEVER = datetime.datetime(1970, 1, 1)


class Brakes:
    """Each brake looks only at what has come since --force last released it.

    `outlook` has every open path, with its `started_at` and the date's `expected` emails.
    `mails` is whether any email has just been drawn.
    """

    def __init__(
        self, campaign: Campaign, morning: Morning, outlook: pl.DataFrame, mails: bool
    ) -> None:
        self.campaign, self.morning, self.outlook, self.mails = campaign, morning, outlook, mails
        day_ends = campaign.midnight(morning.date + datetime.timedelta(1))
        self.now = morning.now or min(
            day_ends - datetime.timedelta.resolution, campaign.logs.context.now
        )
        self.forced, self.doubts = notes.FORCED.read(campaign.store) or {}, list[str]()
        checks: dict[str, Callable[[datetime.datetime], str | None]] = {
            "unknown_emails": self._unknown_emails,
            "surge": self._surge,
            "opt_outs": self._opt_outs,
        }
        found = {name: check(self.forced.get(name, _NEVER)) for name, check in checks.items()}
        self.holding = {name: message for name, message in found.items() if message}

    def release(self) -> None:
        """Let all that has come so far pass the brakes that hold."""
        if self.holding:
            released = dict.fromkeys(self.holding, self.now)
            notes.FORCED.write(self.campaign.store, self.forced | released)

    def _unknown_emails(self, after: datetime.datetime) -> str | None:
        logged = self.morning.answers["outbox/logged_ids"].filter(pl.col("sent_at") > after)
        unknown = logged.height and len(
            self.campaign.sql.run("outbox/unknown_ids", logged_ids=logged)
        )
        if not unknown:
            return None
        return (
            f"The log shows {unknown:,} emails that cfo sent, and {self.campaign.store.name} does not "
            "know them. So it may also lack opt-outs and erasures. Restore the latest workspace, or name "
            "it with --workspace. If it is lost, export all opt-outs again, repeat the erasures, and run "
            "once with --force."
        )

    def _surge(self, after: datetime.datetime) -> str | None:
        if not self.mails:
            return None
        found = imports.bursts(self.campaign, self.outlook)
        is_plain_import = imports.stand_out(self.outlook, found)
        recent = self.outlook.filter(pl.col("started_at") > after)
        surge = self._too_many_emails(recent)
        if not surge and is_plain_import:
            surge = self._too_many_in_bursts(recent.filter(imports.is_in(found)))
        if not surge:
            return None
        if self.campaign.logs.config.journey:
            return self._crowded_journey(surge, recent)
        # Someone still has to send a list, so only a plain import stops it.
        if not self.morning.now and not is_plain_import:
            self.doubts.append(
                f"{surge} Before you send the list, check that it holds no imported contacts."
            )
            return None
        mend = (
            f"{found['people'].sum():,} people signed up in bursts, at "
            f"{listing(found['first'].dt.strftime('%F %R'), 5)} UTC. To bar them and go on with the "
            "others, run once with --dismiss"
            if found.height
            else "See who they are with --dry-run. To bar them, list them in suppress_file under [live]"
        )
        return (
            f"{surge} Were old contacts imported? {mend}; to mail them all the same, run once with "
            "--force."
        )

    def _crowded_journey(self, surge: str, people: pl.DataFrame) -> str | None:
        """Name the date on which so many bought, or gave the signal. A send list only gets a warning."""
        journey = self.campaign.logs.config.journey
        assert journey is not None
        zone = self.campaign.logs.config.timezone
        start = pl.col("started_at").dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
        date = (start.dt.replace_time_zone(None) - journey.delay).dt.date().alias("date")
        by_date = people.group_by(date).agg(pl.sum("expected"), people=pl.len())
        busiest, _, count = by_date.sort("expected", "date").row(-1)
        did = "bought" if journey.after == PURCHASE else f"gave the signal {journey.after}"
        cause = (
            f"{surge} The journey has reached the {count:,} people who {did} on {busiest}, as it "
            "would after a sale."
        )
        if not self.morning.now:
            self.doubts.append(f"{cause} Before you send the list, check that this is so.")
            return None
        return f"{cause} See who they are with --dry-run. If that is right, run once with --force."

    def _too_many_emails(self, people: pl.DataFrame) -> str | None:
        emails, usual = round(people["expected"].sum()), self._usual_emails()
        if not _is_surge(emails, usual):
            return None
        return f"Today would have about {emails:,} emails, and a usual day has {usual:,}."

    def _too_many_in_bursts(self, people: pl.DataFrame) -> str | None:
        """Under a long drip, days' worth of sign-ups could be mailed before the emails surge."""
        by_date = people.group_by(pl.col("started_at").dt.date()).agg(pl.sum("expected"))
        emails = round(max(by_date["expected"], default=0))
        starts, today = self.campaign.logs.tallies["start_dates"], str(self.morning.date)
        usual = _usual(pl.Series([starts[date] for date in sorted(starts) if date < today]))
        if not _is_surge(emails, usual):
            return None
        return (
            f"About {emails:,} emails would go to one day's sudden sign-ups, and a usual day has "
            f"{usual:,} sign-ups in all."
        )

    def _usual_emails(self) -> int:
        """Of the types that cfo sends, since a newsletter says nothing of the number of sign-ups."""
        campaign, date = self.campaign, self.morning.date
        context = campaign.logs.context
        sends = context.usable.filter(pl.col("event").is_in(SENDS), pl.col("date") < date)
        own = sends.join(
            context.meanings.filter(pl.col("type_name").is_in(context.types)), "word_id", "semi"
        )
        logged = _daily(own if own.height else sends)
        days = pl.concat([logged, campaign.sql.frame("outbox/daily", with_lists=True)])
        days = days.filter(pl.col("rows") > 0, pl.col("date") < date).group_by("date").max()
        # A campaign's first date may have been a single hour.
        whole = days.filter(pl.col("date") != campaign.first_date(date))
        return _usual((whole if whole.height else days).sort("date")["rows"])

    def _opt_outs(self, after: datetime.datetime) -> str | None:
        campaign, since = self.campaign, self.now - _SPIKE_SPAN
        rows = campaign.logs.context.usable.filter(pl.col("date") >= since.date() - _RECENT)
        is_earlier, is_opt_out = pl.col("date") < since.date(), pl.col("event") == "unsubscribe"
        recent = int(rows.filter(~is_earlier, is_opt_out)["rows"].sum())
        if recent < _LEAST_OPT_OUTS or (
            not self.mails and campaign.sql.frame("outbox/is_done").item()
        ):
            return None
        people = campaign.sql.frame(
            "outbox/mailed", after=max(since, after), date=self.morning.date
        )
        sends = rows.filter(is_earlier, pl.col("event").is_in([*SENDS, "background"]))
        handed = campaign.sql.frame("outbox/daily", with_lists=True).filter(is_earlier)
        days = pl.concat([_daily(sends), handed]).group_by("date").max()
        mailed, earlier_sends = int(people["emails"].sum()), int(days["rows"].sum())
        if not mailed or not earlier_sends:
            return None
        earlier = int(rows.filter(is_earlier, is_opt_out)["rows"].sum())
        usual = (earlier + 1) / earlier_sends * mailed
        least = max(_SPIKE * usual, _LEAST_RATE * mailed, _LEAST_OPT_OUTS)
        # The whole log is read only if its recent opt-outs are enough.
        if (
            recent < least
            or (left := campaign.suppressions(people).filter(reason="unsubscribed").height) < least
        ):
            return None
        from scipy.special import bdtrc  # slow to load, and seldom needed

        # The conditional test of two Poisson rates, since a young campaign's usual rate is uncertain too.
        if bdtrc(left - 1, left + earlier, mailed / (mailed + earlier_sends)) >= _UNLIKELY:
            return None
        return (
            f"{left:,} people have unsubscribed or complained after an email that cfo sent in the last two "
            f"days, where about {usual:,.0f} would be usual. Look at the emails that went out; to go on, "
            "run once with --force."
        )


def stopping(holding: dict[str, str]) -> str:
    """The message for the brakes that hold."""
    text = (
        f"The brake stopped this run, and nothing was sent or decided. {' '.join(holding.values())}"
    )
    if len(holding) > 1 and "--dismiss" in holding.get("surge", ""):
        text += " --force releases all of these, so give --dismiss with it to bar an import."
    return text


def _usual(by_date: pl.Series) -> int:
    """0 if there are no dates to go by."""
    return int(by_date.cast(pl.Int64).tail(_USUAL_DAYS).quantile(0.5, "lower") or 0)


def _is_surge(emails: int, usual: int) -> bool:
    return usual > 0 and emails > max(_SURGE * usual, _LEAST_SURGE)


def _daily(rows: pl.DataFrame) -> pl.DataFrame:
    """An email that is logged as both sent and delivered counts once."""
    by_event = rows.group_by("date", "event").agg(pl.col("rows").sum().cast(pl.Int64))
    counts = pl.col("rows")
    is_background = pl.col("event") == "background"
    own = counts.filter(~is_background).max().fill_null(0)
    return by_event.group_by("date").agg(rows=own + counts.filter(is_background).sum())
