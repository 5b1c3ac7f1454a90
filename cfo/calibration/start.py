"""Turn a world's conversion rates into rates of all sign-ups.

Some people buy or leave before day 1's email is due, which no policy can change. The world starts
after that moment, so its rates are of those who are still there.
"""

from dataclasses import dataclass, replace

from cfo.evidence.estimators.estimate import Estimate
from cfo.store.results import Conversion, Support


@dataclass(frozen=True)
class Start:
    converted: float = 0.0  # the share of sign-ups who buy before day 1's email is due
    reached: float = 1.0  # the share who have neither bought nor left by then

    def of_signups(self, rate: float) -> float:
        return self.converted + self.reached * rate

    def rates(self, rates: Conversion) -> Conversion:
        def whole(rate: float | None) -> float | None:
            return None if rate is None else self.of_signups(rate)

        standard_error, interval = rates.best_held_out_se, rates.best_held_out_interval
        if standard_error is not None:
            standard_error *= self.reached
        if interval is not None:
            interval = Estimate(
                value=self.of_signups(interval.value),
                low=self.of_signups(interval.low),
                high=self.of_signups(interval.high),
            )
        return replace(
            rates,
            logged=self.of_signups(rates.logged),
            modelled=whole(rates.modelled),
            best=whole(rates.best),
            best_held_out=whole(rates.best_held_out),
            best_held_out_se=standard_error,
            best_held_out_interval=interval,
            before_first_email=self.converted,
        )

    def support(self, support: Support) -> Support:
        return replace(support, best_well_logged=self.of_signups(support.best_well_logged))
