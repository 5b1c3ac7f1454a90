-- Defines empty tables with the columns of real ones. `sql.empty(name)` puts one in the place of a table
-- that would have no rows, as `orders` in a log without any, because merely planning the real query
-- takes time. `menus` is the stored name of the table of propensities.
-- makes: empty_tested_labels, empty_orders, empty_no_purchases, empty_undone, empty_void_sends, empty_first_attributes
-- makes: empty_assignments, empty_decisions, empty_menus, empty_known_endings, empty_lifted, empty_journey_entries
-- makes: empty_awaiting_payment
create temp view empty_orders as
select
    null::varchar as consumer_id, null::varchar as key, null::timestamp as placed_at, null::varchar as currency,
    null::varchar as problem, null::double as amount, null::boolean as is_purchase, null::boolean as is_void
where false;

create temp view empty_no_purchases as
select null::varchar as consumer_id, null::timestamp as occurred_at, null::event_kind as really where false;

create temp view empty_undone as
select null::varchar as consumer_id, null::timestamp as occurred_at, null::event_kind as event, null::event_kind as really
where false;

create temp view empty_void_sends as select null::bigint as id, null::varchar as reason where false;

create temp view empty_first_attributes as select null::integer as path, null::map(varchar, varchar) as attributes where false;

create temp view empty_assignments as
select null::varchar as test, null::varchar as consumer_id, null::varchar as arm, null::date as drawn_on, null::varchar as shares
where false;

create temp view empty_decisions as
select
    null::varchar as consumer_id, null::date as date, null::smallint as day, null::varchar as action,
    null::double as probability, null::varchar as "group", null::varchar as algo, null::bigint as menu, null::double as draw,
    null::boolean as had_left, null::boolean as withdrawn, null::timestamp as decided_at
where false;

create temp view empty_menus as select null::bigint as menu, null::varchar as action, null::double as chance where false;

create temp view empty_known_endings as select null::integer as path, null::integer as kind, null::boolean as is_early where false;

create temp view empty_lifted as
select null::varchar as consumer_id, null::ubigint as word_id, null::timestamp as occurred_at, null::timestamp as answered_at
where false;

create temp view empty_tested_labels as select null::integer as path, null::varchar as label where false;

create temp view empty_journey_entries as
select null::varchar as consumer_id, null::date as start_date, null::timestamp as triggered_at, null::timestamp as past_until
where false;

create temp view empty_awaiting_payment as
select null::varchar as consumer_id, null::ubigint as word_id, null::timestamp as occurred_at where false;
