-- Grain: one row per key of a topic.
select key, sum(amount)::bigint as total
from tallies
where topic = $topic
group by key
having total <> 0
order by total desc, key;
