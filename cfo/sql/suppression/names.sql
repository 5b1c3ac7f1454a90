-- Lists every name (an id, an address or a domain) that must not be mailed, and why.
-- suppression/suppressions.sql then matches people against these names.
-- Grain: one row per suppressed name and the event or list entry that suppresses it. `written` is the
-- name as that row has it, and a domain is stored as @example.com.
-- `stopping` has the words of the log that can suppress someone, and `listed` the entries of block
-- lists. `extends_to_partners` says that the row also suppresses whoever merely shares a row with that
-- name.
-- reads: events, stored_events, undone, lifted, stopping, listed, linked_names
-- makes: suppressed_names
create or replace temp table suppressed_names as
-- Finds the events that suppress a person, less the lifted refusals. An unsubscribe that was undone gets
-- no reason. `bars` says that the row's values, such as a consent column, forbid mail.
with stops as (
    select
        consumer_id, word_id, noted.occurred_at, is_list,
        case
            when stopping.event = 'unsubscribe' and undone.event is null then 'unsubscribed'
            when stopping.event = 'bounce' then 'bounced'
            when bars then 'opted_out'
        end as reason
    from events as noted
    join stopping using (word_id)
    anti join lifted
        on (lifted.consumer_id, lifted.word_id, lifted.occurred_at, lifted.answered_at)
            is not distinct from (noted.consumer_id, noted.word_id, noted.occurred_at, noted.answered_at)
    left join (select distinct consumer_id, occurred_at, event from undone where event = 'unsubscribe') as undone
        using (consumer_id, occurred_at)
),

-- An opt-out under a name that several people share suppresses each of them.
shared_stops as (
    select
        unnest([if(alias is null or contains(consumer_id, '@'), consumer_id, null), alias]) as written,
        word_id, occurred_at, is_list
    from stored_events
    join stopping using (word_id)
    where $has_shared_names
),

-- Gathers the person's own id, their other names, the shared names, and the entries of lists.
every_name as (
    select consumer_id as written, * exclude (consumer_id), false as extends_to_partners from stops
    union all by name
    select names.name as written, stops.* exclude (consumer_id), false as extends_to_partners
    from stops join linked_names as names on person = consumer_id and names.name <> consumer_id
    union all by name
    select *, 'opted_out' as reason, true as extends_to_partners
    from shared_stops
    where written in (select name from linked_names where is_shared)
    union all by name
    select folded(spelled(id)) as written, file, line, 'block_list' as reason, true as is_list, true as extends_to_partners
    from listed
)

-- `names_in` gives each name that a cell may stand for, since it may hold several addresses or a damaged
-- one.
select unnest(names_in(written)) as suppressed_name, *
from every_name
where reason is not null and written is not null;

-- On a list, example.com may be an id or a domain, so it suppresses both.
insert into suppressed_names
select * replace ('@' || lower(suppressed_name) as suppressed_name)
from suppressed_names
where is_list and regexp_full_match(suppressed_name, '([\pL\d\-]+\.)+\pL{2,}');

-- Rewrites *@example.com, *.example.com, @*.example.com and the like as @example.com.
update suppressed_names set suppressed_name = regexp_replace(suppressed_name, '^(\*?@(\*?\.)?|\*\.)', '@')
where is_list and (prefix(suppressed_name, '*') or prefix(suppressed_name, '@.') or prefix(suppressed_name, '@*'));
