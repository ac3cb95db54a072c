"""Checks, after reading, that each archive setting in the plant file took effect."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from connectors.archive.diagnostics import Diagnostics
from connectors.archive.layout import Layout
from connectors.errors import InputError


def refuse_contradictions(layout: Layout, all_diagnostics: Sequence[Diagnostics]) -> None:
    """Raise ``InputError`` where a setting would let bad rows pass as good, or give values in the wrong unit."""
    applied = {setting for diagnostics in all_diagnostics for setting in diagnostics.applied_settings}
    if "files" in applied and layout.quality_column and "quality_column" not in applied:
        raise InputError(
            f"No table with the plant's signals has a column {layout.quality_column!r}."
            " Correct quality_column under [archive]."
        )
    for signal, column in layout.signals.items():
        place = f"signals.{signal}"
        if column.quality_column and place in applied and f"{place}.quality_column" not in applied:
            raise InputError(
                f"No table with {signal} has a column {column.quality_column!r}."
                f" Correct quality_column under [{place}]."
            )
        units = {unit for diagnostics in all_diagnostics for unit in diagnostics.row_units.get(signal, ())}
        for overruled in filter(None, (diagnostics.overruled_units.get(signal) for diagnostics in all_diagnostics)):
            if others := sorted(unit for unit in units if layout.compare_units(unit, overruled) == "other_scale"):
                raise InputError(
                    f"The rows give {signal} in {overruled} in one table and in {others[0]} in another."
                    f" Remove column_unit under [{place}], and each value is converted from its own unit."
                )


def unused_setting_notes(layout: Layout, all_diagnostics: Sequence[Diagnostics]) -> Iterator[str]:
    """A note for each setting that had no effect.

    These are not errors, because one plant file may serve several kinds of archive.
    """
    applied = {setting for diagnostics in all_diagnostics for setting in diagnostics.applied_settings}
    reasons = {
        "tag_column": "no long table with the plant's signals has that column beside one column of values",
        "value_column": "no signal was read from such a column",
        "quality": "no column of such codes was found. Name one with quality_column",
        "good_values": "no quality column was found. Name one with quality_column",
    }
    given = [key for key in (*reasons, "quality_column", "time_column") if getattr(layout, key) not in (None, "ignore")]
    if "files" in applied:
        for key, reason in reasons.items():
            if key in given and key not in applied:
                yield f"{key} under [archive] had no effect, because {reason}."
    else:
        given += [key for key in ("day_first", "decimal", "encoding") if getattr(layout, key) is not None]
        given += ["timezone"] if layout.plant_zone else []
        if given:
            yield f"Under [archive], {', '.join(given)} had no effect, because no table of another system was read."
    if "influx" not in applied and any(column.series for column in layout.signals.values()):
        yield "[archive.influx] and series had no effect, because no such series was read from a database."
    for signal, column in layout.signals.items():
        if f"signals.{signal}" in applied:
            continue
        keys = [key for key in ("file", "sheet", "where", "quality_column") if getattr(column, key)]
        if column.column_unit and f"signals.{signal}.series" not in applied:
            keys.append("column_unit")
        filters = [key for key in keys if key in ("file", "sheet", "where")]
        was_read = any(signal in diagnostics.skipped for diagnostics in all_diagnostics)
        if keys and was_read:
            yield f"Under [signals.{signal}], {', '.join(keys)} had no effect, because it was read from no such table."
        elif filters:
            yield f"{signal} was looked for only in tables that fit its {' and '.join(filters)}, and not found."
