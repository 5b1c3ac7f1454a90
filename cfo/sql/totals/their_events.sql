-- Copy the stored events that name any of `wanted_people`, under any of `their_names`.
-- reads: stored_events, wanted_people, their_names
copy (
    with names as (
        select consumer_id as name from wanted_people
        union
        select name from their_names semi join wanted_people on person = consumer_id
    )

    from stored_events where consumer_id in (from names)
    union all
    from stored_events where $has_shared_names and alias in (from names) and consumer_id not in (from names)
) to $target (format parquet);
