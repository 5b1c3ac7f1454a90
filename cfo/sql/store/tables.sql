-- Grain: one row per table of the workspace.
select table_name from duckdb_tables() where not temporary;
