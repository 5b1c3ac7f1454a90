"""This package works out what randomised tests have shown, as pure functions of data frames.

`comparison.compare` is the entry point for any test with arms, `emails` estimates the effect of each
type of email, and `streams` that of each stream of a firm's own mail. The formulas are in
`estimators`. Nothing here reads a workspace; `cfo.campaign` supplies the frames.
"""
