"""What a policy would earn, and how far the log can say."""
