"""Each command is a Python call here. The stages meet here, through the workspace's tables."""
