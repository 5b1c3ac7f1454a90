-- Gives the values of the attributes named in $attributes, as a list in that order. A blank one is null.
-- A subject is a person of the test, counted from their day 1, and `path` is their number.
-- An attribute from after that day could be an effect of the test, so it is left out.
-- Grain: one row per subject whose attributes were known by their day 1.
-- reads: subjects, paths, first_attributes
select
    subjects.path,
    [if(trim(attributes[name]) = '', null, attributes[name]) for name in $attributes::varchar[]]::varchar[] as attributes
from subjects
join (select consumer_id, start_date as known_on, attributes from paths join first_attributes using (path)) using (consumer_id)
where known_on <= start_date;
