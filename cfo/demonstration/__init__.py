"""`cfo demo`: the whole story at the synthetic firm of `cfo.sim.firms.trial_shop`."""
