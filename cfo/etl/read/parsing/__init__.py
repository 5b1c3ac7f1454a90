"""These modules parse rows of text into typed events, and write those to the workspace."""
