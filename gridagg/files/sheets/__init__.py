"""From the bytes of a spreadsheet to its losses."""
