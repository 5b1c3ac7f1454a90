-- Grain: one row per state of the outbox.
-- stored: outbox
select state, count(*) as emails from outbox group by state order by state;
