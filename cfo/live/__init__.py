"""The daily campaign: decisions, their explanation, and the lift that they give."""
