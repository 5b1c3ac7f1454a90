-- One row: the syntax tree of $statement, as JSON. It is used to check a `when` condition.
select json_serialize_sql($statement::varchar);
