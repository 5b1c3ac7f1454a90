-- Settles the emails that may have gone, and that cannot safely be tried again. A second try is safe
-- only at the same destination, $mailer, and only if that ignores repeats, as $drops_repeats says.
-- Returns a row for each. `was_cut_off` means that its run was killed, so no run has reported it yet.
-- stored: outbox
update outbox set is_settled = true
where not is_settled and (was_lost or state = 'unknown') and not ($drops_repeats and mailer = $mailer)
returning id, state = 'unknown' and not was_lost as was_cut_off;
