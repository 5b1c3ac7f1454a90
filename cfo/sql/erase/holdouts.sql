-- Deletes the holdout draws of the names in `gone`, which are being erased, and the record of what the
-- mailer was told about them. Each holdout keeps a count of the draws that it lost.
-- Grain of the result: one row per erased name that had a draw.
-- reads: gone
-- stored: holdouts, holdout_draws, holdout_syncs
-- makes: erased_draws
create or replace temp table erased_draws as select stream, consumer_id from holdout_draws where consumer_id in (from gone);
update holdouts set erased = erased + (select count(*) from erased_draws where erased_draws.stream = holdouts.stream);
delete from holdout_draws where consumer_id in (from gone);
-- A webhook's recipient has a name on each line.
delete from holdout_syncs
where recipient in (
    select recipient
    from (select recipient, unnest(string_split(recipient, chr(10))) as name from holdout_syncs)
    where folded(name) in (from gone)
);

select distinct consumer_id from erased_draws;
