"""Tables in CSV, TSV and xlsx: their sheets, headers, columns and matrices."""
