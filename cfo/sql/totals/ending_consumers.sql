-- Grain: one row per consumer whose days may change when they are cut at the send times.
-- Reads: events, endings (load_id, name, label), provisional_consumers.
select consumer_id from events semi join endings using (load_id, name, label) where problem is null
union
select consumer_id from provisional_consumers;
