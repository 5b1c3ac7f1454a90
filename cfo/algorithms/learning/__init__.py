"""What the tabular learners share: their interface, Beta beliefs, priors and fading."""
