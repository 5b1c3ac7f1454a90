"""Who may get which email, and what a playbook may hold. Nothing here loads Numba."""
