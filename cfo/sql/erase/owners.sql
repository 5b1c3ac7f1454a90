create or replace temp macro ids_of_order(reference, details) as
    list_filter(list_concat([reference, details.parent], details.other_ids), lambda id: id is not null);

-- A row that names no consumer belongs to whoever placed its order.
create or replace temp macro order_names(consumer_id, reference, details) as
    if(consumer_id is null, list_transform(ids_of_order(reference, details), lambda id: 'order:' || id), []);
