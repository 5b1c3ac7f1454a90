-- One row if this database has the address parser already.
select 1 from duckdb_functions() where function_name = 'parsed_addresses';
