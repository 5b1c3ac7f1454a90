-- Grain of meanings: one row per (load_id, name, label). Of email_types: one per type.
-- Reads: meanings_frame and types_frame, which Python works out from cfo.toml and the vocabulary.
create or replace temp type event_kind as enum (
    'signup', 'sent', 'delivered', 'open', 'click', 'convert', 'unsubscribe', 'bounce', 'dropped', 'signal',
    'undelivered', 'resubscribe', 'refund', 'cancel', 'void', 'undone', 'aside', 'background'
);

create or replace temp table meanings as
select
    load_id, name, label,
    event::event_kind as event,  -- null for a row that does nothing but bar its person
    bars,
    is_flag,  -- on the row of its send, whose time it has
    type::tinyint as type  -- of an email, or of a signal
from meanings_frame;

-- Types are numbered by name, so that the smaller number wins a tie (rules 5 and 6).
-- Where the bits of a history lie is up to mdp/history.py.
create or replace temp table email_types as
select
    type::tinyint as type,
    name,
    tracks_clicks,
    cast_to_type(1, $largest_history) << received_at::tinyint as received_bit,
    cast_to_type(1, $largest_history) << repeated_at::tinyint as repeated_bit,
    cast_to_type(1, $largest_history) << opened_at::tinyint as opened_bit,
    cast_to_type(1, $largest_history) << clicked_at::tinyint as clicked_bit
from types_frame;
