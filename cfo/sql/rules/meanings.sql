-- Grain of meanings: one row per (load_id, name, label). Of email_types: one per type.
-- Reads: meanings_frame and types_frame, which Python works out from cfo.toml and the vocabulary.
create or replace temp table meanings as
select
    load_id, name, label,
    event::enum(
        'signup', 'sent', 'delivered', 'open', 'click', 'convert', 'unsubscribe', 'bounce', 'dropped'
    ) as event,
    type::tinyint as type
from meanings_frame;

-- Types are numbered by name, so that the smaller number wins a tie (rules 5 and 6).
-- A history is a number with four bits a type: received once, received twice, opened, clicked.
create or replace temp table email_types as
select
    type::tinyint as type,
    name,
    tracks_clicks,
    cast_to_type(1, $largest_history) << (4 * type)::tinyint as received_bit
from types_frame;
