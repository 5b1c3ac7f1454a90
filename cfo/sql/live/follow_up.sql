-- Grain: one row per person of the model's sample and day with a purchase, up to day $followed_days.
-- `worth` is the value of that day's orders. One whose amount is not known counts as $usual.
-- reads: people, all_worths
select path, day::integer as day, exact_sum(coalesce(worth, $usual::double)) as worth
from all_worths
semi join (from people where is_sampled) using (path)
where day <= $followed_days
group by all;
