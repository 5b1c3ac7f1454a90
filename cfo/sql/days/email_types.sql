-- Grain: one row per type. They are numbered by name, so that the smaller number wins a tie (rules 5 and 6).
-- Where the bits of a history lie is up to mdp/history.py.
-- reads: numbered_types
-- makes: email_types
create temp view email_types as
select
    type::tinyint as type,
    name,
    tracks_clicks,
    cast_to_type(1, $largest_history) << received_at::tinyint as received_bit,
    cast_to_type(1, $largest_history) << repeated_at::tinyint as repeated_bit,
    cast_to_type(1, $largest_history) << opened_at::tinyint as opened_bit,
    cast_to_type(1, $largest_history) << clicked_at::tinyint as clicked_bit
from numbered_types;
