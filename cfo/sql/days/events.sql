-- Grain: that of the stored events, each under the one id of its person. days/rules.py skips the steps
-- that would change nothing. On a row with a name that many share, the other name counts.
-- reads: stored_events, linked_names, wanted_people
-- makes: person_events, events
create temp view person_events as
select * exclude (person, written) replace (person as consumer_id, if(person = written, spelling, null) as spelling)
from (
    select
        stored_events.*,
        consumer_id as written,
        coalesce(if(own.is_shared and alias is not null, coalesce(other.person, alias), own.person), consumer_id) as person
    from stored_events
    left join linked_names as own on own.name = consumer_id
    left join linked_names as other on other.name = alias
)
where $sampled_shards is null or shard_of(person) < $sampled_shards::integer;

create temp view events as from person_events semi join wanted_people using (consumer_id);
