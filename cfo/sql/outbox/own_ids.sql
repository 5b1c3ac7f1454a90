-- Grain: one row per person in `their_names`, with the id that their sign-up gives them, or else its
-- address. `starting_words` picks the sign-ups, or the events that start a path if there are none.
-- reads: stored_events, starting_words, their_names
with
-- A row can name its person twice, by an id and by an address (its alias). Each name gets a row here.
named as (
    select unnest([consumer_id, alias]) as name, unnest([coalesce(spelling, consumer_id), alias]) as own_id, occurred_at
    from stored_events
    semi join starting_words using (word_id)
)

select person as consumer_id, arg_min(own_id, (contains(own_id, '@'), occurred_at, own_id)) as own_id
from named
join their_names using (name)
group by person;
