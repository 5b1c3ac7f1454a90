-- Lists the server's tables, among which `cfo init` looks for logs.
-- Grain: one row per table or view that the user may read. Partitions are read through their parent.
select
    nspname::text as schema,
    relname::text as name,
    pg_table_is_visible(pg_class.oid) as is_on_search_path,
    format('%I.%I', nspname, relname) as in_sql
from pg_class
join pg_namespace on pg_namespace.oid = relnamespace
where relkind in ('r', 'p', 'v', 'f', 'm') and relispopulated and not relispartition
    and nspname !~ '^(pg_|information_schema$)'
    and has_schema_privilege(pg_namespace.oid, 'usage') and has_table_privilege(pg_class.oid, 'select')
order by nspname, relname
