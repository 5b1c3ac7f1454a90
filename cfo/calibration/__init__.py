"""The twelve behaviour models, their scores, and the world that they export."""
