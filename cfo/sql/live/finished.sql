-- Grain: one row per consumer in a group whose horizon has passed.
-- reads: rewards, decisions, first_attributes
select
    consumer_id, "group", start_date, drawn_on, converted, reward,
    unit('half:' || consumer_id) < 0.5 as half,
    [if(trim(attributes[name]) = '', null, attributes[name]) for name in $attributes::varchar[]]::varchar[] as attributes
from rewards
join (select consumer_id, min(date) as drawn_on from decisions group by all) using (consumer_id)
left join first_attributes using (path)
where is_due;
