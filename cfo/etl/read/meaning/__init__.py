"""What a column, a word or a status means."""
