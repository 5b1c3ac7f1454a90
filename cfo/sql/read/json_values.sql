-- Grain: one row per top-level value of a file or, for the layout 'array', per element.
-- With a value per line, a broken line is a null.
select json
from read_json_objects(
    $path,
    format = $layout,
    ignore_errors = ($layout = 'newline_delimited'),
    maximum_object_size = $largest,
    compression = 'uncompressed',
    hive_partitioning = false
);
