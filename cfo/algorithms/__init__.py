"""This package holds the learners that `cfo simulate` compares, one to a file.

A learner chooses an action for each consumer's state, and learns from what follows. `learning/` and
`pooling/` hold what several of them share. "The paper" is Iyengar and Singal, "Model-Free
Approximate Bayesian Learning for Large-Scale Conversion Funnel Optimization" (arXiv 2401.06710).
"""
