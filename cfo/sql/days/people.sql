-- Grain: one row per path that is in the model's sample, or is open on $date.
-- Days are cut at the send times, so `seen` is 0 for a purchase before day 1's.
-- reads: paths, cut_paths, worths, first_attributes, decisions
-- makes: people
create or replace temp table people as
with strata as (
    select
        paths.*,
        worths.path is not null as converted,
        worth as amount,
        ($rates::double[])[1 + 2 * (own.consumer_id is not null)::integer + coalesce(convert_day <= $reward_days, false)::integer]
            as rate,
        start_date >= $learn_since::date and (rate = 1 or unit('sample:' || consumer_id) < rate) as is_sampled,
        coalesce(ending is null and start_date + last_day - 1 = $date::date, false) as is_open
    from paths
    left join worths using (path)
    left join (select distinct consumer_id from decisions) as own using (consumer_id)
    where reason is null
)

from strata where is_sampled or is_open;

select
    path,
    people.consumer_id,
    people.start_date,
    converted,
    converts_overnight,
    amount,
    if(converted, cut.convert_day, least($horizon, greatest($known_until::date - people.start_date + 1, 0))) as seen,
    if(cut.unsubscribe_day <= least($horizon, cut.convert_day), greatest(cut.unsubscribe_day, 1), null) as left_on_day,
    1 / greatest(rate, 1e-9) as weight,
    is_sampled,
    is_open,
    [if(trim(attributes[name]) = '', null, attributes[name]) for name in $attributes::varchar[]]::varchar[] as attributes
from people
join cut_paths as cut using (path)
left join first_attributes using (path);
