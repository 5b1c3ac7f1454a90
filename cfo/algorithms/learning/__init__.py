"""This package holds what the learners share: their interface, Beta beliefs, priors and forgetting."""
