"""Reads tables from text files and Excel workbooks. Every table that the twin reads comes through this package.

``sheets`` opens a file. ``delimited`` and ``workbooks`` split it into batches of rows, and ``plain`` is the fast path
for large text files. ``numbers`` parses the cells of a column. ``small_tables`` reads a short table whole. Working out
what the columns of an archive mean is left to ``connectors.archive``.
"""
