"""These modules put results into sentences, so that the terminal, the report and the results' own
methods all say the same. In those sentences, commands stand between backticks.
"""
