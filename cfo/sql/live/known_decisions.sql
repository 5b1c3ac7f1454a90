-- Grain: one row per person and date.
-- Two consumers who turn out to be one person keep the group of the earlier, and each day's email.
-- reads: linked_names, wanted_people
-- stored: decisions, menus
-- makes: numbered_decisions, known_decisions, wanted_decisions, wanted_menus
create temp view numbered_decisions as select *, rowid as id from decisions;

create temp view known_decisions as
select
    * exclude (person) replace (
        person as consumer_id,
        first("group" order by date, id) over (partition by person) as "group"
    )
from (
    select numbered_decisions.*, coalesce(person, consumer_id) as person
    from numbered_decisions
    left join linked_names on name = consumer_id
)
qualify row_number() over (partition by person, date order by action = 'none', id) = 1;

create temp view wanted_decisions as from known_decisions semi join wanted_people using (consumer_id);

create temp view wanted_menus as from menus semi join wanted_decisions using (menu);
