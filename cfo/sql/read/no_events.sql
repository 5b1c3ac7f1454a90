-- Defines the columns of a stored event, as a view with no rows. Before format 4, the columns from
-- `statuses` to `answers` were a part of `name` (macros/format_3.sql).
-- makes: no_events
create temp view no_events as
select
    null::integer as load_id,
    null::varchar as consumer_id,
    null::varchar as spelling,     -- the id as the file wrote it, if that differs from consumer_id
    null::timestamp as occurred_at,  -- in UTC
    null::date as date,            -- in the funnel's zone
    null::varchar as name,         -- the event, in the file's own words
    null::varchar as label,        -- the email's type, in the file's own words
    null::varchar as message_id,
    null::boolean as machine,      -- the provider flagged it as a machine's
    null::varchar as problem,      -- why it cannot be used, if it cannot
    null::varchar as alias,        -- another name of the same person
    null::boolean as is_billing,   -- that name is the address on a bill
    null::varchar[] as statuses,
    null::varchar as kind,         -- refund, hold, renewal or recurring
    null::boolean as is_test,
    null::boolean as is_other_channel,
    null::boolean as is_unsubscribe_link,
    null::struct(role varchar, header varchar, value varchar)[] as answers,  -- about consent
    null::timestamp as answered_at,
    null::varchar as reference,    -- the order, or the list that was left
    null::double as amount,
    null::double as refunded,
    null::varchar as currency,
    null::varchar as amount_problem,
    null::map(varchar, varchar) as attributes,
    -- Of an order or a refund: the line's or the refund's own id, the order that it refunds, a number that
    -- grows with each version, the amount before refunds, and the ids of its payment.
    null::struct(line varchar, parent varchar, version double, gross double, other_ids varchar[]) as details
where false;
