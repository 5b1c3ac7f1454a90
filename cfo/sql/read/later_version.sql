-- Picks the new rows of a file that has been read before, and gives them the id $load_id. written_events
-- holds the events of its earlier versions.
-- Grain: one row per row that those versions did not have.
-- reads: parsed_rows, written_events
-- makes: this_version, added_events
create or replace temp table this_version as
select * exclude (load_id) from written_events where false  -- for the order of the columns
union all by name
select * exclude (row, time) from parsed_rows;

create temp view added_events as
select $load_id::integer as load_id, *
from (
    select * replace (
        coalesce(machine, false) as machine, coalesce(is_billing, false) as is_billing, coalesce(is_test, false) as is_test,
        coalesce(is_other_channel, false) as is_other_channel, coalesce(is_unsubscribe_link, false) as is_unsubscribe_link
    )
    from this_version
    except all
    select * exclude (load_id)
    from written_events
    -- This saves comparing a file that is overwritten each day with its whole past.
    where occurred_at >= (select min(occurred_at) from this_version) or occurred_at is null
);
