"""This package describes a conversion funnel as a Markov decision process (MDP), and solves it.

funnel.py defines a funnel and states.py lists its states. A *world* (world.py) adds the probability
of each transition; table.py and edge_list.py read one from a file. solve.py finds its exact values.
"""
