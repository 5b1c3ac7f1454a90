"""The laws by which email changes a synthetic person's rate of buying, with one class for each family.

A class keeps everyone's hidden state. Each day, population.py asks it for their `rate`, tells it who has
`read` which email, and then lets them `sleep`. cfo's own model assumes multiplicative effects, so the
other laws test how it copes when it is wrong. The numbers in them are made up, and estimate nothing.
"""

import numpy as np

from cfo.demonstration.firms.firm import LAWS, Firm

Who = np.ndarray | slice  # rows of the population
_CLOSE_RATE = 1.6  # Above this relative rate, someone is close to buying.
_FIRST, _SECOND, _THIRD = 1, 2, 3  # the actions of the first three types of email


class Behaviour:
    """No email moves these people. `usual` is each one's rate of buying, relative to the average."""

    def __init__(
        self, firm: Firm, usual: np.ndarray, is_team: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.law = firm.law
        self.usual = usual
        self.discount_days = np.zeros(len(usual), np.int64)  # until each person's discount expires

    def rate(self, who: Who) -> np.ndarray:
        """Return their present rate of buying, relative to that of an average person with no email."""
        return self.usual[who].copy()

    def is_close_to_buying(self, who: Who) -> np.ndarray:
        return self.rate(who) > _CLOSE_RATE

    def signal_chance(self, who: Who) -> np.ndarray:
        """Return the chance that they give the firm's signal today, once any email has been read."""
        return np.where(self.is_close_to_buying(who), 0.3, 0.01)

    def share_paid(self, who: Who) -> np.ndarray:
        """Return the share of the full price that they would pay now."""
        return 1 - self.law.discount * (self.discount_days[who] > 0)

    def read(self, who: np.ndarray, actions: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Change the state of these people as they read these emails, and return whether each clicks."""
        return uniforms < 0.15

    def sleep(self, who: Who, was_sent: np.ndarray, uniforms: np.ndarray) -> None:
        """Let a night pass, in which discounts run out and effects fade."""
        self.discount_days[who] -= 1


class Persuaded(Behaviour):
    """Each email that is read adds its effect to an adstock, of which one part fades and one lasts.

    The rate is usual * exp(adstock), except under the kinds "additive" and "saturating". Under "forward"
    the lasting part is negative, and under "discount" the last type of email also lowers the price.
    """

    def __init__(
        self, firm: Firm, usual: np.ndarray, is_team: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().__init__(firm, usual, is_team, rng)
        effects = np.array([(0, 0), *(email.effects for email in firm.emails)])
        # This is the effect of the next reading, with the shape (person, action).
        self._effects = self.law.strength * effects.T[is_team.astype(np.int64)]
        self._fading = np.zeros(len(usual))
        self._lasting = np.zeros(len(usual))
        self._recent_sends = np.zeros(len(usual))  # a decaying count, which causes fatigue

    def rate(self, who: Who) -> np.ndarray:
        usual = self.usual[who]
        adstock = self._fading[who] + self._lasting[who]
        if self.law.kind == "additive":
            return np.maximum(usual + adstock, 0.2 * usual)
        if self.law.kind == "saturating":
            return usual * 4 / (1 + 3 * np.exp(-2 * adstock))
        return usual * np.exp(adstock)

    def read(self, who: np.ndarray, actions: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        law = self.law
        effect = self._effects[who, actions] / (1 + law.fatigue * self._recent_sends[who])
        self._effects[who, actions] *= law.repeat
        # A purchase that is pulled forward is missing from the later days.
        lasting = -0.15 if law.kind == "forward" else law.lasting
        self._fading[who] += (1 - lasting) * effect
        self._lasting[who] += lasting * effect
        if law.kind == "discount":
            last_type = self._effects.shape[1] - 1
            self.discount_days[who[actions == last_type]] = law.discount_days
        return uniforms < np.where(effect > 0, 0.25, 0.1)

    def sleep(self, who: Who, was_sent: np.ndarray, uniforms: np.ndarray) -> None:
        super().sleep(who, was_sent, uniforms)
        self._fading[who] *= 0.3 if self.law.kind == "forward" else self.law.kept
        self._recent_sends[who] = 0.7 * (self._recent_sends[who] + was_sent)


class Staged(Behaviour):
    """People browse, compare and then decide, so order and reaction matter.

    The first type moves a browser on and the second a comparer; out of turn they do nothing. The
    third makes a decider buy at a discount, and sends anyone else back a stage. Other types do
    nothing, and people slip back.
    """

    _RATES = np.array([0.5, 4 / 3, 4])  # relative rates of buying in the three stages
    _DECIDING = 2  # the last stage
    _OFFER_FACTOR = 4.0  # how many times as fast people buy while they have the discount

    def __init__(
        self, firm: Firm, usual: np.ndarray, is_team: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().__init__(firm, usual, is_team, rng)
        self._stage = rng.binomial(2, 0.05 + 0.3 * usual / (1 + usual))
        self._rates = self._RATES**self.law.strength
        self._offer_factor = self._OFFER_FACTOR**self.law.strength

    def rate(self, who: Who) -> np.ndarray:
        offer = np.where(self.discount_days[who] > 0, self._offer_factor, 1)
        return self.usual[who] * self._rates[self._stage[who]] * offer

    def is_close_to_buying(self, who: Who) -> np.ndarray:
        return self._stage[who] == self._DECIDING

    def read(self, who: np.ndarray, actions: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        stage = self._stage[who]
        is_offer = actions == _THIRD
        in_turn = actions == stage + 1
        self.discount_days[who[in_turn & is_offer]] = self.law.discount_days
        self._stage[who] += in_turn & ~is_offer & (uniforms < 0.7)
        self._stage[who] -= ~in_turn & is_offer & (stage > 0)
        return uniforms < np.where(in_turn, 0.5, 0.05)

    def sleep(self, who: Who, was_sent: np.ndarray, uniforms: np.ndarray) -> None:
        super().sleep(who, was_sent, uniforms)
        self._stage[who] -= (self._stage[who] > 0) & (uniforms < 0.05)


class Chained(Behaviour):
    """The first three types, read in turn, each move people a step. Only the last step sells much."""

    _RATES = np.array([0.7, 0.8, 1.6, 7.0])  # relative rates of buying after 0 to 3 steps

    def __init__(
        self, firm: Firm, usual: np.ndarray, is_team: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().__init__(firm, usual, is_team, rng)
        self._step = rng.choice(4, len(usual), p=[0.72, 0.18, 0.08, 0.02])

    def rate(self, who: Who) -> np.ndarray:
        return self.usual[who] * self._RATES[self._step[who]] ** self.law.strength

    def is_close_to_buying(self, who: Who) -> np.ndarray:
        return self._step[who] == 3

    def read(self, who: np.ndarray, actions: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        in_turn = (actions == self._step[who] + 1) & (actions <= _THIRD)
        self._step[who] += in_turn & (uniforms < 0.8)
        return uniforms < np.where(in_turn, 0.3, 0.1)

    def sleep(self, who: Who, was_sent: np.ndarray, uniforms: np.ndarray) -> None:
        self._step[who] -= (self._step[who] > 0) & (uniforms < 0.03)


class Primed(Persuaded):
    """The second type works only for a while after the first was read. Clicks do not show that."""

    def __init__(
        self, firm: Firm, usual: np.ndarray, is_team: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().__init__(firm, usual, is_team, rng)
        self._priming = np.zeros(len(usual))  # the chance that the second type works

    def read(self, who: np.ndarray, actions: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        self._priming[who[actions == _FIRST]] = 1
        works = (actions != _SECOND) | (uniforms < self._priming[who])
        super().read(who[works], actions[works], uniforms[works])
        # Dropping the first digit gives a random number that says almost nothing about `works`.
        return (10 * uniforms) % 1 < 0.15

    def sleep(self, who: Who, was_sent: np.ndarray, uniforms: np.ndarray) -> None:
        super().sleep(who, was_sent, uniforms)
        self._priming[who] *= 0.9


class Spoiled(Persuaded):
    """Once the third type has been read, the first two do nothing more."""

    def read(self, who: np.ndarray, actions: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        self._effects[who[actions == _THIRD], _FIRST:_THIRD] = 0
        return super().read(who, actions, uniforms)


class Activating(Persuaded):
    """People of a free trial activate once, by themselves or after an email, and then buy far faster.

    An email's `effects` act on buying directly, so one can raise activation and still lose money.
    """

    _FIRST_DAY = 0.09  # the chance that an average person activates unasked on day 1
    _FADING = 0.7  # the share of that chance which is left after each night
    _FACTOR = 8.0  # how many times as fast an active person buys

    def __init__(
        self, firm: Firm, usual: np.ndarray, is_team: np.ndarray, rng: np.random.Generator
    ) -> None:
        super().__init__(firm, usual, is_team, rng)
        self._activates = np.array([0, *(email.activates for email in firm.emails)])
        self._chance = (self._FIRST_DAY * np.sqrt(usual)).clip(0, 1)  # of activating unasked
        self._is_active = rng.random(len(usual)) < self._chance
        self._is_logged = np.zeros(len(usual), np.bool_)

    def rate(self, who: Who) -> np.ndarray:
        # About a third activate, so the mean of this factor is near 1.
        factor = np.where(self._is_active[who], self._FACTOR, 1) / (2 + self._FACTOR) * 3
        return np.asarray(super().rate(who) * factor)

    def signal_chance(self, who: Who) -> np.ndarray:
        """Give the signal once, on activating. The chance is never 0, since the caller divides by it."""
        return np.where(self._is_active[who] & ~self._is_logged[who], 1.0, 1e-12)

    def read(self, who: np.ndarray, actions: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        self._is_active[who] |= uniforms < self._activates[actions]
        return super().read(who, actions, uniforms)

    def sleep(self, who: Who, was_sent: np.ndarray, uniforms: np.ndarray) -> None:
        super().sleep(who, was_sent, uniforms)
        self._is_logged[who] = self._is_active[who]
        self._chance[who] *= self._FADING
        self._is_active[who] |= uniforms < self._chance[who]


# This gives the class for each `Law.kind`.
BEHAVIOURS = dict.fromkeys(LAWS, Persuaded) | {"nothing": Behaviour, "stages": Staged}
BEHAVIOURS |= {"chain": Chained, "priming": Primed, "spoiling": Spoiled, "activation": Activating}
