"""The campaign's results in words. The terminal, the report and the results' own methods all ask here."""
