-- Lists the row numbers of a JSON file's values that cannot be parsed.
-- Grain: one row per such value.
-- reads: json_values
select row from json_values where json is null;
