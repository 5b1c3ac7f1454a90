-- Grain: one row per email that may yet be handed over, under its person's present id. Reads: outbox, names.
-- A lost call is repeated only to the same mailer, and only if that drops repeats.
update outbox set is_settled = true
where not is_settled and (
    attempts >= $most_attempts
    or (was_lost or state = 'unknown') and not ($drops_repeats and mailer = $mailer)
);

select outbox.* replace (coalesce(person, consumer_id) as consumer_id), date - day::integer + 1 as start_date
from outbox
left join names on name = consumer_id
where not is_settled
order by date, day, consumer_id;
