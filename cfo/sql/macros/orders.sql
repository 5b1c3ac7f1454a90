create temp macro order_id(cell) as regexp_replace(given(trimmed(cell)), '^(\d+)\.0$', '\1');

-- The column `details` of a stored event, which read/no_events.sql describes.
create temp macro order_details(line, parent, version, gross, payments) as invoke(
    lambda ids: {
        'line': ids[1], 'parent': ids[2], 'version': version::double, 'gross': gross::double,
        'other_ids': [id for id in ids[3:] if id is not null]
    },
    [nullif(order_id(cell), '0') for cell in [line, parent]::varchar[] || payments::varchar[]]
);

-- A number that is higher for a later version, from a counter or a time.
create temp macro version_of(cell, time) as coalesce(try_cast(trim(cell) as double), epoch(time));

create temp macro gross_of(cell) as
    [number_of(digits) for digits in [digits_of(bare, '.') for bare in [bare_amount(text) for text in [trim(cell)]] if not is_ambiguous(bare)]][1];

-- A flag says what its column's name does.
create temp macro kind_in(header, cell) as if(lower(cell) in ('true', 't', 'yes', 'y', '1'), header, cell);

-- Of the columns that say what kind of row it is. A `recurring` order may be the first of its plan.
create temp macro kind_of(cells, captured) as invoke(lambda text: case
    when regexp_matches(text, 'refund|\breturn(ed)?\b|credit.?(note|memo)|\|credit\||charge.?back|reversal') then 'refund'
    when regexp_matches(text, '\|((pre.?)?auth(ori[sz]ation)?|hold|cart)\||\|quote|draft') and not contains(text, 'shopify_draft')
        or lower(trim(captured)) in ('false', 'no', '0') then 'hold'
    when regexp_matches(text, 'renew|re.?bill|subscription.?cycle') and not regexp_matches(text, '(non|not|no).?renew|manual') then 'renewal'
    when regexp_matches(text, 'recurr|subscription') and not regexp_matches(text, '(non|not).?recurr|create|first') then 'recurring'
end, '|' || lower(array_to_string(cells::varchar[], '|')) || '|');

create temp macro ids_of_order(reference, details) as
    list_filter(list_concat([reference, details.parent], details.other_ids), lambda id: id is not null);

-- A row that names no consumer belongs to whoever placed its order.
create temp macro order_names(consumer_id, reference, details) as
    if(consumer_id is null, list_transform(ids_of_order(reference, details), lambda id: 'order:' || id), []);
