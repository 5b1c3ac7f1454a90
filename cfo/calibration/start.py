"""What happens before day 1's send time, which no policy can change."""

from dataclasses import dataclass, replace

from cfo.evidence.estimators.estimate import Estimate
from cfo.store.results import Conversion, Support


@dataclass(frozen=True)
class Start:
    """Shares of the sign-ups. The world is of those who reach the first send time."""

    converted: float = 0.0
    reached: float = 1.0

    def of_signups(self, rate: float) -> float:
        return self.converted + self.reached * rate

    def rates(self, rates: Conversion) -> Conversion:
        def whole(rate: float | None) -> float | None:
            return None if rate is None else self.of_signups(rate)

        error, interval = rates.best_held_out_se, rates.best_held_out_interval
        return replace(
            rates,
            logged=self.of_signups(rates.logged),
            modelled=whole(rates.modelled),
            best=whole(rates.best),
            best_held_out=whole(rates.best_held_out),
            best_held_out_se=error and self.reached * error,
            best_held_out_interval=interval
            and Estimate(*map(self.of_signups, (interval.value, interval.low, interval.high))),
        )

    def support(self, support: Support) -> Support:
        return replace(support, best_well_logged=self.of_signups(support.best_well_logged))
