"""Files that people save: their text, cells, columns, numbers and times."""
