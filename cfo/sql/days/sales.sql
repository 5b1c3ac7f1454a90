-- Works out each order's time, status and amount from its rows, which may be line items, successive
-- versions, copies in overlapping files, or reports by several systems. days/orders.sql then subtracts
-- the refunds. The columns that describe a row's file are explained in etl/days/order_words.py, and
-- `account` (who reports the order, from 0 for the shop to 5 for the mailer) in days/order_rows.sql.
-- Three of those columns recur. A `feed` is all the files of one layout, `edition` tells apart the contents
-- of a file that was overwritten, and `is_old` marks rows that an earlier release stored with less detail.
-- Grain: one row per consumer and order, as its latest version stands before refunds.
-- reads: sale_rows
-- makes: sales
create or replace temp table sales as
with versioned as (
    select
        *,
        -- The mailer's word on an order's status counts only if nobody else reports the order.
        account = 5 and min(account) over (partition by consumer_id, key) < 5 as is_overruled,
        max(version) over (partition by consumer_id, key, feed) as last_version,
        max(version) over of_line as last_of_line,
        min(version) over of_line as first_of_line
    from sale_rows
    window of_line as (partition by consumer_id, key, feed, line)
),

-- Marks the rows that a later version replaces. If an earlier line comes again in the latest version,
-- that version restates the whole order, and lines that it lacks are gone. Lines with ids of their own
-- are only ever replaced one by one.
with_replaced as (
    select
        *,
        bool_or(first_of_line < last_version and version = last_version) over (partition by consumer_id, key, feed)
            and not (has_line_ids and line is not null) as is_restated,
        coalesce(version < if(is_restated, last_version, last_of_line), false) as is_replaced
    from versioned
),

order_states as (
    select
        consumer_id, key,
        min(occurred_at) filter (where role = 'convert') as placed_at,
        bool_or(len(ids) > 0) as has_id,
        -- Account 1 is a payment provider's charge.
        bool_or(account = 1) as has_charge,
        max(gross) filter (where not is_replaced) as gross,
        max(refunded) filter (where role = 'convert' and (is_old or amount_problem is distinct from 'negative')) as refunded,
        bool_or(is_replaced and last_of_line < last_version and line is not null) as has_dropped_lines,
        -- An unpaid row voids the order unless another row says that it was paid. A row with a blank
        -- status does not say so, since exports leave it blank on an order's later lines.
        bool_or(role = 'void' and not is_replaced)
            or bool_or(role = 'unpaid' and not is_replaced) and not bool_or(role = 'convert' and not is_replaced and not lacks_status)
            as is_void,
        max(kind) filter (where kind in ('renewal', 'recurring')) as kind
    from with_replaced
    where is_overruled is not true
    group by consumer_id, key
),

current_rows as (
    from with_replaced where role = 'convert' and not is_replaced
),

-- Decides for each order and feed whether its rows are lines that add up, or each repeat the total.
-- `per` ('line' or 'order') says so where it is known. Otherwise it is a guess, and `doubt` names the warning
-- that is due. `lines_differ` says that some order in the file has rows with different amounts.
layouts as (
    select
        consumer_id, key, feed, is_old, account,
        case
            when min(per) is not null then min(per) = 'line'
            else bool_or(lines_differ) or count(distinct line) > 1 and count(distinct amount) > 1
        end as adds_up,
        case
            when min(per) is not null then null
            when adds_up and count(line) = 0 and count(amount) > count(distinct (file, edition)) then 'added'
            when not adds_up and count(distinct line) > 1 and count(amount) > 1 then 'repeated'
        end as doubt
    from current_rows
    group by consumer_id, key, feed, is_old, account
),

-- A piece is one line if the lines add up, and otherwise all that one file says of the order.
pieces as (
    select
        current_rows.consumer_id, current_rows.key, current_rows.feed, current_rows.is_old, current_rows.account, file, edition, adds_up, doubt,
        if(adds_up, line, null) as piece,
        if(adds_up and not bool_or(has_line_ids and line is not null), sum(amount::decimal(28, 6))::double, max(amount)) as amount,
        min(current_rows.amount) <> max(current_rows.amount) and not adds_up as varies,
        min(currency) as currency, min(amount_problem) as problem,
        min(basis) as basis, bool_or(is_asked) as is_asked, bool_or(zero_counts) as zero_counts, bool_or(is_table) as is_table
    from current_rows
    join layouts on (layouts.consumer_id, layouts.key, layouts.feed, layouts.is_old, layouts.account)
        is not distinct from (current_rows.consumer_id, current_rows.key, current_rows.feed, current_rows.is_old, current_rows.account)
    group by current_rows.consumer_id, current_rows.key, current_rows.feed, current_rows.is_old, current_rows.account, file, edition, adds_up, doubt, piece
),

-- Overlapping files bring the same piece, and the last file with an amount counts. A piece is contested
-- if its versions differ in amount and no update time tells which is the latest.
latest_pieces as (
    select *, is_table and (varies or min(amount) over alike <> max(amount) over alike and min(file) over alike <> file) as is_contested
    from pieces
    window alike as (partition by consumer_id, key, feed, is_old, account, piece)
    qualify row_number() over (alike order by amount is null, file desc, edition desc) = 1
),

-- Adds up the pieces, to one total per order, feed and account.
feed_totals as (
    select
        consumer_id, key, feed, is_old, account,
        sum(amount::decimal(28, 6))::double as total,
        min(currency) as currency, min(problem) as problem, min(basis) as basis, bool_or(zero_counts) as zero_counts,
        bool_or(is_asked) as is_asked, bool_or(adds_up) as adds_up, max((file, edition)) as place,
        coalesce(min(doubt), if(bool_or(is_contested), 'versions', null)) as doubt
    from latest_pieces
    group by consumer_id, key, feed, is_old, account
),

-- Picks one total per order. False sorts first, so the best total is known, was read by this release, is
-- from the column that [reward] names, and is from the most trusted account. After that an order's own
-- total is preferred to the sum of its lines, which lacks shipping and discounts.
best_totals as (
    select consumer_id, key, total as amount, currency, problem, basis, zero_counts, doubt
    from feed_totals
    qualify row_number() over (
        partition by consumer_id, key
        order by total is null, is_old, not (is_asked or is_old), account, adds_up and not is_old, place desc, feed
    ) = 1
)

select * replace (coalesce(doubt, if(has_dropped_lines, 'dropped', null)) as doubt)
from order_states
left join best_totals using (consumer_id, key)
where placed_at is not null or is_void;
