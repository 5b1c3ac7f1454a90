-- Puts each stored event under the one id of its person, who may have several names (ids and addresses).
-- This is the first step from events to days. etl/days/rules.py skips it where no names are linked.
-- Grain of person_events: that of the stored events. If $sampled_shards is given, only the people of so
-- many shards are kept.
-- Grain of events: the same, for the wanted_people alone.
-- reads: stored_events, linked_names, wanted_people
-- makes: person_events, events
create temp view person_events as
select * exclude (person, written) replace (person as consumer_id, if(person = written, spelling, null) as spelling)
from (
    select
        stored_events.*,
        consumer_id as written,
        -- A name that many people share identifies nobody, so the row's other name (`alias`) counts.
        coalesce(if(own.is_shared and alias is not null, coalesce(other.person, alias), own.person), consumer_id) as person
    from stored_events
    left join linked_names as own on own.name = consumer_id
    left join linked_names as other on other.name = alias
)
where $sampled_shards is null or shard_of(person) < $sampled_shards::integer;

create temp view events as from person_events semi join wanted_people using (consumer_id);
