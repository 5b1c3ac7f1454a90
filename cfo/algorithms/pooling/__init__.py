"""A Bayesian model of outcomes that shares evidence across states.

The default calibration starts its trees from it, and the learner `pooled` plans with it.
"""
