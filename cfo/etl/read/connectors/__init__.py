"""These modules fetch the sources that are not plain files: queries, databases and mailers."""
