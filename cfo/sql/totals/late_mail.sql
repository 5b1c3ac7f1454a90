-- Grain of judged_rows: that of mapped.sql. `late_place` is null unless the row changes nothing but a count.
-- Of stirred: one row per consumer with any other row that the rules read.
-- reads: mapped, events, meanings, order_words
-- stored: ended_paths
-- makes: judged_rows, stirred
create or replace temp table judged_rows as
select
    mapped.*,
    if(
        not is_future
        and (event in ('sent', 'delivered', 'background', 'aside', 'open', 'click', 'bounce', 'dropped', 'undelivered')
            or event = 'signal' and $journey_signal::integer is null)
        and if(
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

create temp view stirred as
select consumer_id from judged_rows where late_place is null
union
select consumer_id from events semi join order_words using (word_id) where problem is null
union
-- These have a say even if they lie outside since and until.
select consumer_id from events semi join (from meanings where event in ('signup', 'unsubscribe', 'resubscribe')) using (word_id)
where problem is null;
