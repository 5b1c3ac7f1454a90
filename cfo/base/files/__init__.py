"""Read files in whatever form people and spreadsheets save them, and write them safely."""
