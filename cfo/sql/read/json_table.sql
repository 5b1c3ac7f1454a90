-- Copies a JSON file's records to the Parquet file $target, with nested columns, for a user's query. They
-- go by way of the file $lines, with one on each line.
-- No time matches the formats below, so times stay text: DuckDB's guess could drop an offset.
-- reads: json_records
copy (select json(record) from json_records) to $lines (format csv, header false, quote '', escape '');

copy (
    from read_json($lines, format = 'newline_delimited', sample_size = -1, field_appearance_threshold = 0,
        map_inference_threshold = -1, dateformat = 'none %Y', timestampformat = 'none %Y')
) to $target (format parquet);
