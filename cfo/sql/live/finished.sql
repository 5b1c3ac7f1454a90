-- Grain: one row per consumer in a group whose reward is complete.
-- reads: rewards, first_attributes
select
    consumer_id, "group", start_date, drawn_on, converted, has_bought, reward,
    unit('half:' || consumer_id) < 0.5 as half,
    [if(trim(attributes[name]) = '', null, attributes[name]) for name in $attributes::varchar[]]::varchar[] as attributes
from rewards
left join first_attributes using (path)
where is_due and "group" is not null;
