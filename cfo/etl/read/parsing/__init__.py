"""From rows of text to stored events."""
