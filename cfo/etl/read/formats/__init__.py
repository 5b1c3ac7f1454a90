"""These modules open a file of any format as rows of text."""
