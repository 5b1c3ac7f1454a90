"""Turn the setting `start.after` into the values that the queries in sql/days need.

With that setting a path is a *journey*: it starts some time after a purchase or a signal, as a
win-back does, and not at sign-up. sql/days/journey_entries.sql explains the parameters.
"""

import datetime

from cfo import sql
from cfo.base.settings.config import Config
from cfo.base.settings.starts import PURCHASE
from cfo.etl.read.storing.loads import Values


def signal_of(config: Config) -> int | None:
    """Return the position under `signals` of the one that starts a path, or None if none does."""
    after = config.journey.after if config.journey else PURCHASE
    return None if after == PURCHASE else [*config.signals].index(after)


def values(config: Config, first_send: datetime.date | None, has_signups: bool) -> Values:
    """Return the parameters of a journey, and the views that replace those of ordinary paths."""
    if config.journey is None:
        return {"journey_signal": None, "journey_entries": sql.empty("journey_entries")}
    return {
        "starts": sql.select("journey_starts"),
        "first_attributes": sql.select("journey_attributes"),
        "journey_signal": signal_of(config),
        "journey_days": config.journey.days,
        "journey_seconds": round(3600 * (config.journey.hours or 0)),
        "journey_from": config.journey.earliest or first_send or datetime.date.min,
        "has_signups": has_signups,
    }
