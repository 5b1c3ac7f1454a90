-- Decides which of the people in `asked` must not be mailed. etl/days/suppression.py runs it.
-- Grain: one row per such person, with the reason and where it comes from: an event's word and time, or
-- a list's file and line. Of several reasons, the first in $reasons is given.
-- An opt-out counts whatever its date, even one in the future. Only for a purchase does the date matter.
-- A name is an id or an address. `all_links` has each pair of names that stood on one row of a log, and
-- `linked_names` the person to whom each name was given. A name that many share is given to none of them.
-- `asked` has consumer_id and start_date, the first date of the person's path (their run of days in the
-- campaign). A journey is a campaign whose paths start at a trigger, such as an abandoned cart.
-- reads: asked, suppressed_names, events, meanings, undone, linked_names, all_links, journey_entries, awaiting_payment
with own_names as (
    select consumer_id, consumer_id as own_name from asked
    union
    select consumer_id, name from asked join linked_names on person = consumer_id
),

-- Adds each person's partners, which are the names that share a row of a log with one of their own names.
with_partners as (
    select *, false as is_partner from own_names
    union all select consumer_id, other, true from own_names join all_links on one = own_name
    union all select consumer_id, one, true from own_names join all_links on other = own_name
),

-- One stored name may hold several addresses, as in "a@example.com, b@example.com". The macro `names_in`
-- (macros/ids.sql) lists them.
known_as as (
    select consumer_id, unnest(names_in(own_name)) as known, is_partner from with_partners
),

-- Lists the domain of each address and all its parent domains, since a listed domain covers its
-- subdomains.
domains as (
    select consumer_id, is_partner, '@' || array_to_string(labels[unnest(range(1, len(labels) + 1)):], '.') as known
    from (
        select *, string_split(split_part(known, '@', -1), '.') as labels
        from known_as
        where contains(known, '@') and exists (from suppressed_names where is_list and prefix(suppressed_name, '@'))
    )
),

all_reasons as (
    select consumer_id, suppressed_names.*
    from known_as
    join suppressed_names on suppressed_name = known and (extends_to_partners or not is_partner)
    union all by name
    -- A listed domain always covers a partner's address too, whatever extends_to_partners says.
    select consumer_id, suppressed_names.* from domains join suppressed_names on suppressed_name = known and is_list
    union all by name
    select consumer_id, consumer_id as written, 'converted' as reason, word_id, occurred_at
    from events
    join (from meanings where event = 'convert') using (word_id)
    join asked using (consumer_id)
    left join undone using (consumer_id, occurred_at, event)
    left join journey_entries using (consumer_id, start_date)
    -- A null asked.start_date means that there is no path for a purchase to end. `undone` has the
    -- conversions that are no purchases: its column `really` is 'void' for an order that does not stand
    -- and 'renewal' for a renewal, and so is null here for a true purchase.
    -- Where paths start at sign-up, any purchase or renewal stops the emails. In a campaign to existing
    -- customers only a purchase from the path's start on does, and in a journey a renewal from then on
    -- too.
    where start_date is not null and really is distinct from 'void'
        and ('signup' in $starts_with::varchar[] or date >= start_date and (really is null or $is_a_journey))
        -- In a journey, a purchase on the first date but up to journey_entries.past_until came before the
        -- path, and may be its trigger. Outside journeys past_until is null.
        and (occurred_at <= past_until) is not true
    union all by name
    select *, consumer_id as written, 'awaiting_payment' as reason from awaiting_payment
)

select consumer_id, reason, written, word_id, occurred_at, file, line
from all_reasons
qualify row_number() over (
    partition by consumer_id
    order by list_position($reasons::varchar[], reason), occurred_at, file, line, written, word_id
) = 1
order by consumer_id;
