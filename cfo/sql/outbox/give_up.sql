-- Ends the attempts that may not go on. Grain: one row per such email.
-- A lost call is repeated only to the same destination, and only if that drops repeats.
-- stored: outbox
update outbox set is_settled = true
where not is_settled and (was_lost or state = 'unknown') and not ($drops_repeats and mailer = $mailer)
returning id, state = 'unknown' and not was_lost as was_cut_off;
