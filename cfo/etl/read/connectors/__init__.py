"""Sources that are not plain files: queries, databases and mailers."""
