-- Grain: one row per send of a label that some stream with a trigger has.
-- reads: listed_sends
select person, "at", label from listed_sends where label in $flow_labels::integer[];
