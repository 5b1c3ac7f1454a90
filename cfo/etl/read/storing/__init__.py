"""These modules keep the stored events, and what is known about them as a whole."""
