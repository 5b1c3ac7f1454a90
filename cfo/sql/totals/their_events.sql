-- Copies the stored events of a few people to the Parquet file $target, so that the log is searched only
-- once. An event is theirs if it has the id of one of the wanted_people, or a name that their_names
-- links to one. Where some names are shared, a row's second name (`alias`) can decide whose it is.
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
