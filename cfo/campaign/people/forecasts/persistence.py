"""What becomes of a playbook's gain after the horizon, where the reward does not count later orders."""

from cfo.campaign.people.forecasts.forecast import Forecast
from cfo.campaign.people.planning.blip_fit import BlipFit
from cfo.evidence.curves import Persistence, Point
from cfo.evidence.estimators.estimate import Estimate


def persistence_of(found: Forecast, fit: BlipFit) -> Persistence | None:
    """Set its gain in purchases over no email within the horizon against that in all the days followed."""
    early, whole, change = (
        Estimate.normal(*fit.plain_gain(periods, found.people, found.sent)).times(found.reached)
        for periods in (slice(1), slice(None), slice(1, None))
    )
    return Persistence.of(Point(fit.paths.horizon, early), Point(fit.days, whole), change)
