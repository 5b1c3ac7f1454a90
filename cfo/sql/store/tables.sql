-- Lists the tables that are stored in the workspace.
-- Grain: one row per table.
select table_name from duckdb_tables() where not temporary;
