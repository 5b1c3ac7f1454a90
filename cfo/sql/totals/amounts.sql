-- Grain: one row per currency and amount of a topic of tallies.sql whose keys are made of the two.
select
    substr(key, strpos(key, ' ') + 1) as currency,
    split_part(key, ' ', 1)::bigint / 1000 as amount,
    sum(tallies.amount)::bigint as orders
from tallies
where topic = $topic
group by key
having orders <> 0
order by 1, 2;
