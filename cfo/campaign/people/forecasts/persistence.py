"""Say whether a playbook's gain lasts beyond the horizon, where the reward has no window.

An email may only bring forward an order that would have come anyway. The plan warns of that.
"""

from cfo.campaign.people.forecasts.forecast import Forecast
from cfo.campaign.people.planning.blip_fit import BlipFit
from cfo.evidence.curves import Persistence, Point
from cfo.evidence.estimators.estimate import Estimate


def persistence_of(forecast: Forecast, fit: BlipFit) -> Persistence | None:
    """Compare the playbook's gain over no email within the horizon with that over all days followed."""

    def gain(periods: slice) -> Estimate:
        mean, standard_error = fit.unshrunken_gain(periods, forecast.people, forecast.sent)
        return Estimate.normal(mean, standard_error).times(forecast.reached)

    # The first period is the horizon.
    within_horizon = Point(fit.horizon, gain(slice(1)))
    in_all = Point(fit.days, gain(slice(None)))
    after_horizon = gain(slice(1, None))
    return Persistence.of(within_horizon, in_all, after_horizon)
