"""Read each test's people and outcomes from the workspace, and word the warnings on its results.

The queries are in sql/measuring. The statistics are left to `cfo.evidence`.
"""
