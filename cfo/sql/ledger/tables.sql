-- The ledger: which tests there have been, who was drawn into which arm, and what was decided for them.
-- stored: tests, assignments, decisions, menus

-- Grain: one row per live test or audit.
create table if not exists tests (
    name varchar primary key,
    number integer not null,   -- in the order in which the tests began
    algo varchar not null,
    salt varchar not null,     -- of every draw for its people; empty for a test from before format 5
    sending varchar,           -- what each group gets, as JSON; not known before format 5
    first_date date not null,  -- of its decisions
    last_date date not null,
    test_size bigint,          -- These two are as [live] had them at its latest decision.
    metric varchar
);

-- Grain: one row per test and consumer. Their arm never changes.
create table if not exists assignments (
    test varchar,
    consumer_id varchar,
    arm varchar not null,
    drawn_on date not null,
    shares varchar,            -- each arm's chance in that draw, as JSON; not known before format 5
    primary key (test, consumer_id)
);

-- Grain: one row per consumer and date. A row is never changed, except to mark it withdrawn.
create table if not exists decisions (
    consumer_id varchar,
    date date,
    day smallint,
    action varchar,
    probability double,    -- with which the action was drawn, after every constraint
    "group" varchar,
    algo varchar,
    menu bigint,           -- the number of the set of propensities, in `menus`, that it was drawn from
    draw double,           -- the uniform number that picked the action
    had_left boolean,      -- the log already showed a later conversion or unsubscribe
    withdrawn boolean,     -- a later run for the date took it off the list
    decided_at timestamp,  -- in UTC: the send time, if `cfo run` decided it
    test varchar,          -- the test in force; someone who was already in the drip belongs to an earlier one
    primary key (consumer_id, date)
);

-- The propensities that actions were drawn from. Grain: one row per (menu, action).
-- `menu` numbers a set of propensities, which people in the same state, group and constraints share.
-- `chance` is the action's propensity, and `barred_by` says why it was blocked, or is null.
create table if not exists menus (menu bigint, state varchar, action varchar, chance double, barred_by varchar);
