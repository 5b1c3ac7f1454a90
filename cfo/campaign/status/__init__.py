"""`cfo status`: how things stand, and what needs a person."""
