-- Grain: one row per person and date. Reads: decisions, names.
-- Two consumers who turn out to be one person keep the group of the earlier, and each day's email.
create or replace temp view known_decisions as
select
    * exclude (person, id) replace (
        person as consumer_id,
        first("group" order by date, id) over (partition by person) as "group"
    ),
    id
from (
    select decisions.*, decisions.rowid as id, coalesce(names.person, consumer_id) as person
    from decisions
    left join names on names.name = consumer_id
)
qualify row_number() over (partition by person, date order by action = 'none', id) = 1;
