-- Empty tables, for a log or a campaign that has no such thing. Planning the real ones takes time.
-- offers: orders, no_purchases, undone, void_sends, first_attributes, decisions, menus, decided_endings, lifted
create temp view orders as
select
    null::varchar as consumer_id, null::varchar as key, null::timestamp as placed_at, null::varchar as currency,
    null::varchar as problem, null::double as amount, null::boolean as is_purchase, null::boolean as is_void
where false;

create temp view no_purchases as
select null::varchar as consumer_id, null::timestamp as occurred_at, null::event_kind as really where false;

create temp view undone as
select null::varchar as consumer_id, null::timestamp as occurred_at, null::event_kind as event, null::event_kind as really
where false;

create temp view void_sends as select null::bigint as id, null::varchar as reason where false;

create temp view first_attributes as select null::integer as path, null::map(varchar, varchar) as attributes where false;

create temp view decisions as
select
    null::varchar as consumer_id, null::date as date, null::smallint as day, null::varchar as action,
    null::double as probability, null::varchar as "group", null::varchar as algo, null::bigint as menu, null::double as draw,
    null::boolean as had_left, null::boolean as withdrawn, null::timestamp as decided_at
where false;

create temp view menus as select null::bigint as menu, null::varchar as action, null::double as chance where false;

create temp view decided_endings as select null::integer as path, null::integer as kind, null::boolean as is_early where false;

create temp view lifted as
select null::varchar as consumer_id, null::ubigint as word_id, null::timestamp as occurred_at, null::timestamp as answered_at
where false;
