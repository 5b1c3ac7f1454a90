"""From stored events to paths, days and totals."""
