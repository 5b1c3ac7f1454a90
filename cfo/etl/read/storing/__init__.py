"""The stored events, and what is known of them as a whole."""
