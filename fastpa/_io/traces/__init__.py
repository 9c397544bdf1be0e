"""The reader of trace files. It refuses what it does not understand, and never guesses or drops a row in silence.

`formats` opens a file as a `tables.Table`, `roles` finds its columns, `cells` and `rows` parse them, and `reading`
joins those steps. Columns are Arrow arrays, which have no static type.
"""
