"""How each format of table is parsed. `files.table_parts` picks the reader for a file."""
