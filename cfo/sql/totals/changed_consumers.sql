-- Grain: one row per consumer whose days may differ from those in the totals.
-- Reads: events (only the new loads), provisional_consumers.
create or replace temp table settled_but_changed as
select distinct consumer_id
from events
anti join provisional_consumers using (consumer_id)
where problem is null;

create or replace temp table changed_consumers as
select consumer_id from settled_but_changed
union all
select consumer_id from provisional_consumers;

delete from provisional_consumers;
delete from counts where provisional;
delete from tallies where provisional;

select (select count(*) from changed_consumers), (select count(*) from settled_but_changed);
