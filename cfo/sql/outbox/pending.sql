-- Grain: one row per email that is not settled, and so may yet be handed over.
-- `linked_names` maps each id to the `person` whom it has turned out to belong to.
-- `has_twin` says that another email of the same date may have gone to the same person or address.
-- `last_other_at` is the time of the latest other email that may have gone to them.
-- reads: linked_names
-- stored: outbox
with
-- These are the emails from the day before the oldest unsettled one, under their people's present ids.
recent as (
    select outbox.* replace (coalesce(person, consumer_id) as consumer_id, coalesce(turn, 1) as turn)
    from outbox
    left join linked_names on name = consumer_id
    where date >= (select min(date) - 1 from outbox where not is_settled)
),

-- An email whose state is unknown may have gone, so it counts as sent.
sent as (
    from recent where state in ('accepted', 'unknown')
)

select
    *,
    date - day::integer + 1 as start_date,
    -- Two consumers can turn out to be one person after each was decided for.
    exists (from sent where sent.id <> email.id and sent.consumer_id = email.consumer_id and sent.date = email.date)
        or exists (from sent where sent.id <> email.id and lower(sent.address) = lower(email.address) and sent.date = email.date)
        as has_twin,
    greatest(
        (select max(sent."at") from sent where sent.id <> email.id and sent.consumer_id = email.consumer_id),
        (select max(sent."at") from sent where sent.id <> email.id and lower(sent.address) = lower(email.address))
    ) as last_other_at
from recent as email
where not is_settled
order by date, day, consumer_id, state, id;
