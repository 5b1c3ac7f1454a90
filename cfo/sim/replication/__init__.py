"""This package has the paper's experiments, its published figures and its claims, for `cfo reproduce`."""
