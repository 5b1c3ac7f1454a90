-- The outbox records what became of each email. cfo/campaign/delivery/outbox.py describes its states.
-- Grain: one row per email that `cfo run` decided.
-- stored: outbox
create table if not exists outbox (
    id varchar,          -- that of a withdrawn email comes again if it is decided anew
    consumer_id varchar,
    date date,
    day smallint,
    action varchar,
    state varchar,       -- waiting, accepted, failed, unknown or withdrawn
    "at" timestamp,      -- of the latest change of state, in UTC
    reason varchar,
    spelling varchar,    -- the id as the sign-up spells it
    address varchar,
    zone varchar,        -- the person's timezone, as the logs spell it
    is_at_once boolean,  -- it is the person's first email, and may go at any hour
    mailer varchar,      -- the destination that was last called
    attempts integer,
    is_settled boolean,  -- it will not be tried again
    was_lost boolean,    -- an attempt's answer was lost, so it may have gone
    turn smallint        -- 1 for the person's first email of this type
);
