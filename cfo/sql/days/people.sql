-- Picks the paths that the model of people is fitted on, and those that need a decision on $date.
-- Grain: one row per path that is in the model's sample, or is still open on $date.
-- The sample is of paths that start from $learn_since on, in four strata. $rates has their sampling
-- rates: non-buyers and then buyers for whom cfo has never decided, and then the same two for whom it
-- has. A buyer is someone who converted within $reward_days. `worths` has a row for each path with a
-- conversion, and its worth. Events are known up to the date $known_until.
-- reads: paths, cut_paths, worths, first_attributes, decisions
-- makes: people
create or replace temp table people as
with strata as (
    select
        paths.*,
        worths.path is not null as converted,
        worth as amount,
        ($rates::double[])[1 + if(decided.consumer_id is not null, 2, 0) + if(convert_day <= $reward_days, 1, 0)] as rate,
        start_date >= $learn_since::date and (rate = 1 or unit('sample:' || consumer_id) < rate) as is_sampled,
        coalesce(ending is null and start_date + last_day - 1 = $date::date, false) as is_open
    from paths
    left join worths using (path)
    left join (select distinct consumer_id from decisions) as decided using (consumer_id)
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
    -- The number of days that were observed. Days are cut at the send times (days/cut_days.sql), so this
    -- is 0 for a purchase before the send time of day 1.
    if(converted, cut.convert_day, least($horizon, greatest($known_until::date - people.start_date + 1, 0))) as seen,
    if(cut.unsubscribe_day <= least($horizon, cut.convert_day), greatest(cut.unsubscribe_day, 1), null) as left_on_day,
    -- The inverse of the sampling rate. An open path may be in a stratum whose rate is 0.
    1 / greatest(rate, 1e-9) as weight,
    is_sampled,
    is_open,
    [if(trim(attributes[name]) = '', null, attributes[name]) for name in $attributes::varchar[]]::varchar[] as attributes
from people
join cut_paths as cut using (path)
left join first_attributes using (path);
