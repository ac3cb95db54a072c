"""Readings from exported files and from InfluxDB, in order of time and in bounded memory."""

from connectors.archive.layout import Column, Layout, Series, Window
from connectors.archive.reading import Archive, read_archive, read_archives
from connectors.archive.stream import Stream

__all__ = ["Archive", "Column", "Layout", "Series", "Stream", "Window", "read_archive", "read_archives"]
