"""Estimate what a stream of mail adds, by comparing the people who were spared it with the others.

A stream is a set of the firm's own campaigns or flows. These are pure functions, which
`cfo.campaign.programme` feeds from the workspace.
"""
