"""The workspace, its lock, the results kept in it, and its migrations."""
