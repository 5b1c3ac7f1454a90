"""Each command as a Python call. The stages meet here, through the workspace's tables."""
