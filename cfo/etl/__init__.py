"""From files to events, days and counts: readers, and the steps that run `cfo.sql`."""
