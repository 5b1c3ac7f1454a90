-- Grain: one row per load and name to be erased, with the rows that count under it. Reads: events, gone.
select
    load_id,
    if(consumer_id in (from gone), consumer_id, alias) as name,
    count(*) as rows
from events
where consumer_id in (from gone) or alias in (from gone)
group by 1, 2;
