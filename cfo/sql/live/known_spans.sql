-- Grain: one row per span of this part of the log.
-- reads: cut_spans
select path, first_day, day, history::hugeint as history, type, outcome::tinyint as outcome from cut_spans;
