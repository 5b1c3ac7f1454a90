-- Gives the values of the attributes named in $attributes, as a list in that order. A blank one is null.
-- Grain: one row per person whose sign-up gives attributes.
-- reads: paths, first_attributes
select consumer_id, [if(trim(attributes[name]) = '', null, attributes[name]) for name in $attributes::varchar[]]::varchar[] as attributes
from paths
join first_attributes using (path);
