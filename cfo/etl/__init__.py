"""This package turns files into events, days and counts, with readers and steps that run `cfo.sql`."""
