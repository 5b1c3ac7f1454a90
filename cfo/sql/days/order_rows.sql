-- Gathers the events about orders, and gives all rows of one order the same key, even where a shop, a
-- payment provider and a mailer each report it under an id of their own. days/sales.sql comes next.
-- Grain of order_rows: one row per event about an order, with the columns of etl/days/order_words.py.
-- Grain of sale_rows: one row per event that states an order, as against refunding or cancelling it.
-- Grain of order_ids: one row per consumer and id, with the key of the order that has this id.
-- $order_names lists the names of the events about orders. Events after $now are left out.
-- `loose_changes` has the refunds and cancellations that name no consumer. A row's `role` is 'convert',
-- 'void', 'unpaid', 'refund', 'failed refund' or 'cancel'. `is_old` marks a row that an earlier release
-- stored without `details`, and `basis` is 'margin' where the amounts are margins.
-- reads: events, loose_changes, order_words
-- makes: order_rows, sale_rows, order_ids
create or replace temp table order_rows as
with stored as (
    select consumer_id, word_id, occurred_at, reference, amount, refunded, currency, amount_problem, details
    from events
    -- The join below would drop other events too, but this filter lets the scan skip them.
    where problem is null and list_position($order_names::varchar[], name) is not null
    union all by name
    from loose_changes
),

described as (
    select
        * exclude (details), unnest(details),
        -- An order's row with a negative amount is really a refund. Only a margin can be below 0 in a
        -- sale.
        amount_problem is not distinct from 'negative' and role in ('convert', 'void') and not is_old
            and (basis is distinct from 'margin' or details.parent is not null or details.gross < 0) is true as is_negative
    from stored
    join order_words using (word_id)
    where coalesce(occurred_at <= $now::timestamp, true)
)

select
    * replace (if(is_negative, 'refund', role) as role),
    role as stated_role,
    -- The key that the row has by itself, before it is linked to others.
    coalesce(reference, other_ids[1], occurred_at::varchar) as own_key,
    list_filter(list_prepend(reference, other_ids), lambda id: id is not null) as ids,
    -- `account` says who reports the payment, and the lowest is the most trusted: 0 the shop, 1 a
    -- charge, 2 a payment intent, 3 an invoice, 4 another record of a payment provider, and 5 the
    -- mailer.
    case reports
        when 'orders' then 0
        when 'payments' then coalesce(list_position(['charge', 'payment_intent', 'invoice'], line), 4)
        when 'mail' then 5
    end as account
from described;

create or replace temp table sale_rows as
with order_statements as (
    from order_rows where role in ('convert', 'void', 'unpaid') and consumer_id is not null
),

ids_by_key as (
    select distinct consumer_id, own_key, unnest(ids) as id from order_statements
),

-- Pairs the keys that share an id.
neighbours as (
    select distinct one.consumer_id, one.own_key, other.own_key as neighbour
    from ids_by_key as one
    join ids_by_key as other using (consumer_id, id)
),

-- Gives each key the least key within two steps, which reach from a charge over its payment intent to an
-- invoice.
linked as (
    select one.consumer_id, one.own_key, min(other.neighbour) as linked_key
    from neighbours as one
    join neighbours as other on other.consumer_id = one.consumer_id and other.own_key = one.neighbour
    group by all
),

keyed as (
    select order_statements.*, coalesce(linked_key, own_key) as linked_key from order_statements left join linked using (consumer_id, own_key)
),

-- Sums up the rows of each linked key. A charge and a payment intent count as one account here.
payments as (
    select
        consumer_id, linked_key, min(account) as account, list(distinct if(account = 2, 1, account)) as accounts,
        min(occurred_at) as paid_at, min(currency) as currency, bool_or(role = 'convert') as is_paid,
        coalesce(max(amount) filter (where role = 'convert'), max(amount)) as amount
    from keyed
    where account is not null
    group by all
),

-- Reports that share no id are of one payment if they agree in person, amount and currency, and lie
-- within an hour. This finds the best original for each report from a less trusted account. The mailer
-- (account 5) may leave out the amount, and reports an order whether or not it is paid.
candidates as (
    select
        copy.consumer_id, copy.linked_key, copy.account, original.linked_key as key,
        original.account as original_account, abs(epoch(copy.paid_at - original.paid_at)) as apart
    from payments as copy
    join payments as original using (consumer_id)
    where original.account < copy.account and not list_has_any(copy.accounts, original.accounts)
        and coalesce(original.amount = copy.amount, copy.account = 5) and (copy.is_paid and original.is_paid or copy.account = 5)
        and apart <= 3600 and coalesce(copy.currency = original.currency, true)
    qualify row_number() over (
        partition by copy.consumer_id, copy.linked_key order by original_account, apart, original.is_paid desc, key
    ) = 1
),

-- An original has at most one copy from each account: the nearest in time.
copies as (
    select consumer_id, linked_key, key
    from candidates
    qualify row_number() over (partition by consumer_id, key, account order by apart, linked_key) = 1
)

select keyed.*, coalesce(key, linked_key) as key from keyed left join copies using (consumer_id, linked_key);

create or replace temp table order_ids as
select consumer_id, id, min(key) as key from (select consumer_id, key, unnest(ids) as id from sale_rows) group by all;
