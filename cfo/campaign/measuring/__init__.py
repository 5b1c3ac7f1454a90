"""Read each test's frames from the workspace, have `cfo.evidence` compare them, and word the warnings."""
