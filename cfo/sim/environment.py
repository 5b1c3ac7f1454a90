"""Offer a world as a Gymnasium environment, in which an episode is one consumer."""

from typing import Any

import gymnasium
import numpy as np

from cfo.mdp.states import CONVERTED, QUIT
from cfo.mdp.world import World


class FunnelEnv(gymnasium.Env):
    """An observation is a row of `states`, or one of two more: quit, then converted.

    An action is a position in `actions`. One that the mask forbids ends the episode as a quit.
    """

    def __init__(self, world: World) -> None:
        self._world, self._state = world, QUIT
        self.states, self.actions = world.layout.states, world.layout.action_names
        self.observation_space = gymnasium.spaces.Discrete(len(self.states) + 2)
        self.action_space = gymnasium.spaces.Discrete(len(self.actions))

    def action_masks(self) -> np.ndarray:
        offered = self._world.layout.action_ids[self._state] if self._state >= 0 else []
        return np.isin(np.arange(len(self.actions)), offered).astype(np.int8)

    def _observed(self) -> int:
        # The two endings are negative states, which wrap around to the last two observations.
        return self._state % (len(self.states) + 2)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        self._state = int(self.np_random.choice(len(self.states), p=self._world.start))
        return self._observed(), {"action_mask": self.action_masks()}

    def step(self, action: Any) -> tuple[int, float, bool, bool, dict[str, Any]]:
        if self._state < 0:
            raise gymnasium.error.ResetNeeded("This consumer has left. Call reset() for the next.")
        if not self.action_space.contains(action):
            raise gymnasium.error.InvalidAction(f"{action!r} is not in {self.action_space}.")
        layout = self._world.layout
        slots = np.flatnonzero(layout.action_ids[self._state] == action)
        if len(slots):
            pair = self._state * layout.shape[1] + slots[0]
            edges = slice(layout.edge_start[pair], layout.edge_start[pair + 1])
            self._state = int(
                self.np_random.choice(layout.successor[edges], p=self._world.probability[edges])
            )
        else:
            self._state = QUIT
        info = {"action_mask": self.action_masks(), "illegal": not len(slots)}
        return self._observed(), float(self._state == CONVERTED), self._state < 0, False, info
