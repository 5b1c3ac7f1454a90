"""Draw the holdouts of the firm's own campaigns and flows, and measure what that mail adds.

A stream is a set of those emails, which cfo.toml picks out by their labels. Its holdout is a random share
of the list, the held people, whom the mailer spares the stream. There is one entry point for each
command: `sizing` for `cfo plan`, `keeping` for `cfo holdouts`, and `measuring` for `cfo evaluate`.
"""
