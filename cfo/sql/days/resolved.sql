-- Grain: that of the stored events, each under the one id of its person. Reads: stored_events, names.
-- On a row with a name that many share, the other name counts.
select
    * exclude (person, written) replace (person as consumer_id, if(person = written, spelling, null) as spelling)
from (
    select
        stored_events.*,
        consumer_id as written,
        coalesce(if(own.is_shared and alias is not null, coalesce(other.person, alias), own.person), consumer_id) as person
    from stored_events
    left join names as own on own.name = consumer_id
    left join names as other on other.name = alias
);
