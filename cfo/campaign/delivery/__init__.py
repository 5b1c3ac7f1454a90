"""`cfo run`: whose time has come, the brakes, the outbox, and the steps that join them."""
