-- Grain: one row per value of a JSON file that cannot be read.
-- reads: json_values
select row from json_values where json is null;
