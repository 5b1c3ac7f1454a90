"""The lengths of calendar periods, in days, as cfo's figures and advice count them."""

MONTH = 30
QUARTER = 91  # thirteen whole weeks
YEAR = 365
