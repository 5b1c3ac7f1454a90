"""Random numbers, samplers, and the compiler that joins them to a learner."""
