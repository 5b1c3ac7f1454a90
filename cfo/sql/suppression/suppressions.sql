-- Grain: one row per person who must not be mailed, with the reason and the row that gives it: a load's
-- event, or the file and line of a list.
-- Every stored event counts, whatever its date: an unsubscribe is never too old or too new to obey.
-- reads: asked, suppressed_names, events, meanings, undone, linked_names, all_links, journey_entries, awaiting_payment
with own as (
    select consumer_id, consumer_id as own_name from asked
    union
    select consumer_id, name from asked join linked_names on person = consumer_id
),

near_and_far as (
    select *, false as is_partner from own
    union all select consumer_id, other, true from own join all_links on one = own_name
    union all select consumer_id, one, true from own join all_links on other = own_name
),

known_as as (
    select consumer_id, unnest(names_in(own_name)) as known, is_partner from near_and_far
),

-- A domain on a list bars its subdomains too.
domains as (
    select consumer_id, is_partner, '@' || array_to_string(labels[unnest(range(1, len(labels) + 1)):], '.') as known
    from (
        select *, string_split(split_part(known, '@', -1), '.') as labels
        from known_as
        where contains(known, '@') and exists (from suppressed_names where is_list and prefix(suppressed_name, '@'))
    )
),

bars as (
    select consumer_id, suppressed_names.* from known_as join suppressed_names on suppressed_name = known and (is_far or not is_partner)
    union all by name
    select consumer_id, suppressed_names.* from domains join suppressed_names on suppressed_name = known and is_list
    union all by name
    select consumer_id, consumer_id as written, 'converted' as reason, word_id, occurred_at
    from events
    join (from meanings where event = 'convert') using (word_id)
    join asked using (consumer_id)
    left join undone using (consumer_id, occurred_at, event)
    left join journey_entries using (consumer_id, start_date)
    -- A campaign to existing customers is not stopped by what they bought before it. Only a journey is by a renewal.
    where start_date is not null and really is distinct from 'void'
        and ('signup' in $starts_with::varchar[] or date >= start_date and (really is null or $is_a_journey))
        and (occurred_at <= past_until) is not true
    union all by name
    select *, consumer_id as written, 'awaiting_payment' as reason from awaiting_payment
)

select consumer_id, reason, written, word_id, occurred_at, file, line
from bars
qualify row_number() over (
    partition by consumer_id
    order by list_position($reasons::varchar[], reason), occurred_at, file, line, written, word_id
) = 1
order by consumer_id;
