"""Synthetic firms whose truth is known, for the demo, the tests and the benchmarks.

firm.py describes a firm with a sign-up drip. population.py simulates its people day by day, and laws.py
says how email moves them. events.py turns their days into a log, exports.py writes that as real systems
would, and truth.py says what any way of sending really earns. whole_list.py is a separate simulator, of a
shop that sends campaigns and flows to its whole list.
"""
