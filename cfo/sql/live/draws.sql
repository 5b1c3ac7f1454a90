-- Grain: one row per person of the model's sample and day that cfo decided for, apart from $date
-- itself.
-- `menu` is the number of the set of propensities that the action was drawn from; see
-- live/propensities.sql.
-- reads: people, decisions
select path, date - start_date + 1 as day, action, menu
from decisions
join (from people where is_sampled) using (consumer_id)
where date - start_date between 0 and $horizon - 1 and date is distinct from $date::date;
