-- Grain: one row per email that may yet be handed over, under its person's present id.
-- reads: linked_names
-- stored: outbox
with owned as (
    select outbox.* replace (coalesce(person, consumer_id) as consumer_id, coalesce(turn, 1) as turn)
    from outbox
    left join linked_names on name = consumer_id
    where date >= (select min(date) - 1 from outbox where not is_settled)
),

gone as (
    from owned where state in ('accepted', 'unknown')
)

select
    *,
    date - day::integer + 1 as start_date,
    -- Two consumers can turn out to be one person after each was decided for.
    exists (from gone where gone.id <> own.id and gone.consumer_id = own.consumer_id and gone.date = own.date)
        or exists (from gone where gone.id <> own.id and lower(gone.address) = lower(own.address) and gone.date = own.date)
        as has_twin,
    greatest(
        (select max(gone."at") from gone where gone.id <> own.id and gone.consumer_id = own.consumer_id),
        (select max(gone."at") from gone where gone.id <> own.id and lower(gone.address) = lower(own.address))
    ) as last_other_at
from owned as own
where not is_settled
order by date, day, consumer_id, state, id;
