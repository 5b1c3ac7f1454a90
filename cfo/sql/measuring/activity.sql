-- Lists the opens, clicks and signals that the yes-or-no metrics are made of. A signal is one of the
-- firm's own events. A click counts as an open too, since many opens go unrecorded.
-- Grain: one row per person, metric and instant at which they did what it counts.
-- reads: mail_answers, mapped, signal_names
-- makes: activity
create or replace temp table activity as
with responses as (
    from mail_answers
)

select consumer_id, occurred_at, date, 'opened' as metric, label from responses
union all
select consumer_id, occurred_at, date, 'clicked', label from responses where event = 'click'
union all
select consumer_id, occurred_at, date, name, null from mapped join signal_names using (type) where event = 'signal' and not is_future;
