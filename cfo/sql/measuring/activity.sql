-- Grain: one row per person and instant at which they did what a metric counts.
-- reads: mail_answers, mapped, signal_names
-- makes: activity
create or replace temp table activity as
with answers as (
    from mail_answers
)

select consumer_id, occurred_at, date, 'opened' as metric, label from answers
union all
select consumer_id, occurred_at, date, 'clicked', label from answers where event = 'click'
union all
select consumer_id, occurred_at, date, name, null from mapped join signal_names using (type) where event = 'signal' and not is_future;
