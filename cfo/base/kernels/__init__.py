"""This package holds what compiled code needs: random numbers, samplers, vectors and the compiler.

A *kernel* is a Python function that Numba compiles into its caller, and that allocates no memory.
"""
