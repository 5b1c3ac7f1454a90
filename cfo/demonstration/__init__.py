"""`cfo demo`: the whole story at the synthetic shop of `cfo.sim.firms.drip_shop`."""
