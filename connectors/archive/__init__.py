"""Reads archives: a plant's past readings, in exported files or in InfluxDB. Memory use is bounded at any size.

``read_archives`` takes the sources and a ``Layout``, which is what the plant file says about them. A file becomes
sorted readings in these steps:

1. ``folders`` lists the files that hold tables, and ``connectors.tables`` splits each into rows of text cells.
2. ``columns`` finds the header among the first rows and works out what each column holds. The result is a list of
   channels. A channel is one column of values, with the columns that give its times, tags, units and quality flags.
3. ``rows`` reads the table in batches. It picks each signal's rows, parses their times (with ``times``) and numbers,
   applies the quality flags and converts the units. The result is records: NumPy rows of time, value, signal, quality.
4. ``sorting`` sorts the records in parts, called runs, and writes these to a temporary file.
5. ``reading`` drives steps 1 to 4 and returns an ``Archive``: the runs, statistics of each signal, and diagnostics that
   say what was skipped or assumed. ``twin check`` prints those.
6. ``Stream`` merges the runs of one or more archives, and yields ``Reading`` objects in order of time.

For InfluxDB, ``database`` replaces steps 1 to 3. ``survey`` lists the signals of an export that has no plant file yet.

A wide table has one column for each signal. A long table has one column of values, and a column of tags that says which
signal each row belongs to. Times are seconds since 1970 in UTC unless stated otherwise.
"""

from connectors.archive.layout import Column, Layout, Series, Window
from connectors.archive.reading import Archive, read_archive, read_archives
from connectors.archive.stream import Stream

__all__ = ["Archive", "Column", "Layout", "Series", "Stream", "Window", "read_archive", "read_archives"]
