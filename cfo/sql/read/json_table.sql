-- A JSON file as a table with nested columns. Times stay text, since a guess could drop an offset.
-- reads: json_records
copy (select json(record) from json_records) to $lines (format csv, header false, quote '', escape '');

copy (
    from read_json($lines, format = 'newline_delimited', sample_size = -1, field_appearance_threshold = 0,
        map_inference_threshold = -1, dateformat = 'none %Y', timestampformat = 'none %Y')
) to $target (format parquet);
