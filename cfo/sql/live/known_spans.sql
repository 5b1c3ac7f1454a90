-- Grain: one row per span of a path, for the tabular learners to replay.
-- A span runs from `first_day` to `day`. The person's `history` is the same throughout, and only the
-- last day can have an email (`type`) or an outcome.
-- reads: cut_spans
select path, first_day, day, history::hugeint as history, type, outcome::tinyint as outcome from cut_spans;
