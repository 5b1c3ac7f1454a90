"""What a stream of mail adds, from the people who were spared it. These are pure functions."""
