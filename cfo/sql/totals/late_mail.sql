-- Sorts the events of new loads into late mail, which changes nothing but a count of rows left out, and
-- events that can change a consumer's days. totals/ended_paths.sql says whose mail is late, and from
-- when.
-- Grain of judged_rows: that of days/mapped.sql. `late_place` is the reason why late mail is left out,
-- and is null for any other row.
-- Grain of affected_consumers: one row per consumer with a row that is not late mail.
-- reads: mapped, events, meanings, order_words
-- stored: ended_paths
-- makes: judged_rows, affected_consumers
create or replace temp table judged_rows as
select
    mapped.*,
    if(
        not is_future
        and (event in ('sent', 'delivered', 'background', 'aside', 'open', 'click', 'bounce', 'dropped', 'undelivered')
            or event = 'signal' and $journey_signal::integer is null)
        and if(
            -- For someone with no path, the row must neither start one nor be their first send.
            late_from is null,
            not list_contains($starts_with::event_kind[], event) and (had_send or event not in ('sent', 'delivered')),
            date >= late_from
        )
        and list_contains(messages, message) is not true,
        place,
        null
    ) as late_place
from mapped
left join ended_paths using (consumer_id);

create temp view affected_consumers as
select consumer_id from judged_rows where late_place is null
union
select consumer_id from events semi join order_words using (word_id) where problem is null
union
-- These events matter even if they lie outside since and until, and so are not in mapped.
select consumer_id from events semi join (from meanings where event in ('signup', 'unsubscribe', 'resubscribe')) using (word_id)
where problem is null;
