-- Grain: one row per group, stratum and day, with what that day adds to the sums of the reward so far.
-- Day 0 counts the people. Purchases go on being followed up to $followed_days, and `later` is past the horizon.
-- reads: entries, all_worths, rewards, paths
with members as (
    select path, "group", start_date, drawn_on from rewards where "group" is not null
),

daily as (
    select path, day::integer as day, sum(amount::decimal(28, 8)) as added
    from (
        select path, day, amount from entries
        union all
        select path, day, coalesce(worth, $usual::double) from all_worths where day between $reward_days + 1 and $followed_days
    )
    semi join members using (path)
    group by all
),

running as (
    select
        path, day, added::double as added,
        (sum(added) over so_far)::double as total,
        (sum(if(day > $horizon, added, 0)) over so_far)::double as later
    from daily
    window so_far as (partition by path order by day)
)

select
    "group", start_date, drawn_on, day, 0 as consumers,
    exact_sum(added) as total,
    exact_sum(added * (2 * total - added)) as squares,
    exact_sum(if(day > $horizon, added, 0)) as later_total,
    exact_sum(if(day > $horizon, added * (2 * later - added), 0)) as later_squares,
    count(*) filter (where day = convert_day) as buyers
from running
join members using (path)
join (select path, convert_day from paths) using (path)
group by all
union all
select "group", start_date, drawn_on, 0, count(*), 0, 0, 0, 0, 0 from members group by all;
