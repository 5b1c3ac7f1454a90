-- Grain: one row per row of endings. Reads: endings, and the macros of clocks.sql.
select kind, day, features[5] as previous_day, happened, is_before, passed, propensity from with_chances('endings') order by all;
