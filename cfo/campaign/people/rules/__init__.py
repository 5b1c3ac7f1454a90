"""These modules say who may get which email, and what a playbook may hold. None loads Numba."""
