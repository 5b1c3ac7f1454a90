-- These are the types, and two small rules, that the queries on people's days share.

-- What an event means. The class Meaning in meaning/event_names.py explains those that cfo.toml does not
-- have.
create temp type event_kind as enum (
    'signup', 'sent', 'delivered', 'open', 'click', 'convert', 'unsubscribe', 'bounce', 'dropped', 'signal',
    'undelivered', 'resubscribe', 'refund', 'cancel', 'void', 'renewal', 'undone', 'aside', 'background'
);

-- Where an event lies: inside its consumer's path, or else the reason why it is left out.
create temp type event_place as enum (
    'inside', 'in_the_future', 'no_signup', 'no_send', 'ended_before_first_send', 'before_signup',
    'after_conversion', 'after_unsubscribe', 'after_horizon', 'no_start'
);

-- A shop may stamp a checkout's event after the order that it led to, so orders count from a little earlier.
create temp macro checkout_began(triggered_at) as triggered_at - interval 10 minutes;

-- Puts an attribute's value into one of a few buckets, so that the totals stay small and name nobody.
-- Numbers are bucketed on a log scale, and texts by a hash.
create temp macro attribute_bucket(value) as
    case
        when coalesce(trim(value), '') = '' then 'missing'
        when isfinite(try_cast(value as double))
            then round(2 * sign(value::double) * log2(1 + abs(value::double)))::varchar
        else invoke(lambda text: 'text' || left(md5(text), 1) || (ascii(text) % 8), replace(lower(value), ' ', ''))
    end;
