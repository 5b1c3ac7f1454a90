-- Grain: one row per consumer whom cfo has drawn into a group.
-- reads: decisions
-- makes: members
create temp view members as
select consumer_id, any_value("group") as "group", min(date) as drawn_on from decisions group by consumer_id;
