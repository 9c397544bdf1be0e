"""The reader of trace files. It refuses what it does not understand, and never guesses a value or drops a row.

`formats` opens a file as a `tables.Table`, `roles` finds its columns, `cells` parses them, and `reading` joins those
steps. Columns are Arrow arrays, which have no static type.
"""
