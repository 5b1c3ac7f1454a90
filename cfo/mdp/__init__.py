"""The funnel, its states, the world that moves between them, and the exact solver."""
