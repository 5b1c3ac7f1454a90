"""The campaign: it plans the sign-up drip, decides and delivers each email, and measures the gain."""
