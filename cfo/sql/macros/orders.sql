-- These macros read the cells that identify an order and tell its lines, versions and refunds apart.

-- An order's id, without the .0 that a spreadsheet or a data frame adds to a number.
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

-- A list of the cell's bare amount (amounts.sql). Like `invoke`, a list of one item lets a value be named.
create temp macro listed_bare_amount(cell) as [bare_amount(text) for text in [trim(cell)]];

-- A list of the digits of the cell's amount, which is empty if its decimal mark is ambiguous.
create temp macro unambiguous_digits(cell) as
    [digits_of(bare, '.') for bare in listed_bare_amount(cell) if not is_ambiguous(bare)];

-- An order's amount before refunds, or null if its decimal mark is ambiguous.
create temp macro gross_of(cell) as [number_of(digits) for digits in unambiguous_digits(cell)][1];

-- What a cell says about the kind of row. A flag that is set, such as is_renewal, says it through its
-- header.
create temp macro kind_word(header, cell) as if(lower(cell) in ('true', 't', 'yes', 'y', '1'), header, cell);

-- Whether a row is a refund, a hold on a card, a renewal or a recurring order, from a list of `kind_word`
-- and the cell that says whether the payment was captured. A recurring order may be the first of its plan.
create temp macro order_kind(cells, captured) as invoke(lambda text: case
    when regexp_matches(text, 'refund|\breturn(ed)?\b|credit.?(note|memo)|\|credit\||charge.?back|reversal') then 'refund'
    when regexp_matches(text, '\|((pre.?)?auth(ori[sz]ation)?|hold|cart)\||\|quote|draft') and not contains(text, 'shopify_draft')
        or lower(trim(captured)) in ('false', 'no', '0') then 'hold'
    when regexp_matches(text, 'renew|re.?bill|subscription.?cycle') and not regexp_matches(text, '(non|not|no).?renew|manual') then 'renewal'
    when regexp_matches(text, 'recurr|subscription') and not regexp_matches(text, '(non|not).?recurr|create|first') then 'recurring'
end, '|' || lower(array_to_string(cells::varchar[], '|')) || '|');

-- Every id by which another row may refer to this row's order.
create temp macro ids_of_order(reference, details) as
    list_filter(list_concat([reference, details.parent], details.other_ids), lambda id: id is not null);

-- A row that names no consumer belongs to whoever placed its order. This lists its order's ids in the form
-- of names, so that erasure can find it.
create temp macro order_names(consumer_id, reference, details) as
    if(consumer_id is null, list_transform(ids_of_order(reference, details), lambda id: 'order:' || id), []);
