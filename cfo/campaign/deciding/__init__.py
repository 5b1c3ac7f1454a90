"""Who is due, what each may get, and the draw: `decide` and `explain`."""
