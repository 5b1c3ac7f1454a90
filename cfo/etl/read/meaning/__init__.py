"""These modules decide what a column, an event's name or a status means. They read no logs."""
