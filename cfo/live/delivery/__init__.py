"""From the decision to the mailer: whose time has come, the brakes, and the outbox."""
