"""Text as people save it: encodings, tables of numbers, and units."""
