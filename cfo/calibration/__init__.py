"""This package fits and scores the twelve behaviour models, and exports a world from one of them."""
