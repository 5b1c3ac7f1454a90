"""Reading and writing files as people and spreadsheets save them."""
