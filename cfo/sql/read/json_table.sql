-- A JSON file as a table with nested columns. Times stay text, since a guess could drop an offset.
copy (
    from read_json($lines, format = 'newline_delimited', sample_size = -1, field_appearance_threshold = 0,
        map_inference_threshold = -1, dateformat = 'none %Y', timestampformat = 'none %Y')
) to $target (format parquet);
