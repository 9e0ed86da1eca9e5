"""Reading a column of a table in a solver's output. `column.py` is the entry point."""
