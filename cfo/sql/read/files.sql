-- These views read the file at $path as it is, one view for each format. formats/file_formats.py sets the
-- parameters.
-- `row` numbers the rows from 1. That limits a scan to one thread, but DuckDB skips it where `row` is not
-- used.
-- reads: provider_rows
-- makes: csv_cells, parquet_rows, json_values, json_records, provider_cells
create temp view csv_cells as
select *, row_number() over () as row
from read_csv(
    $path, columns = $columns, auto_detect = false, header = false, skip = $header_rows, sep = $separator, quote = '"',
    escape = '"', compression = 'none', hive_partitioning = false, max_line_size = $largest,
    ignore_errors = true, store_rejects = $keeps_rejects
);

create temp view parquet_rows as from read_parquet($path, hive_partitioning = false);

-- One row per top-level value or, for the layout 'array', per element. With a value per line, a broken line is a null.
create temp view json_values as
select json, row_number() over () as row
from read_json_objects(
    $path, format = $layout, ignore_errors = ($layout = 'newline_delimited'), maximum_object_size = $largest,
    compression = 'uncompressed', hive_partitioning = false
);

-- One row per object, whether it stands alone or in an array.
create temp view json_records as
select row, unnest(objects(items(json))) as record from json_values;

-- The rows of a provider's query, with every column as text.
create temp view provider_cells as select row, columns(* exclude (row))::varchar from provider_rows;
