"""Any file as rows of text."""
