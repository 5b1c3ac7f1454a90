-- Gives each email type the bit masks by which it is recorded in a history. A history is one integer
-- that holds what a person has received, opened and clicked, and mdp/history.py decides where its bits
-- lie. $largest_history serves only to give the masks an integer type that is wide enough.
-- Grain: one row per type. Types are numbered in the order of their names, so that the smaller number
-- wins a tie (rules 5 and 6 in docs/logs.md).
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
