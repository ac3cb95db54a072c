"""Whether each setting for archives had an effect on those that were read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from connectors.archive.layout import Layout
from connectors.archive.tally import Tally
from connectors.errors import InputError


def refuse_contradictions(layout: Layout, tallies: Sequence[Tally]) -> None:
    """Stop where reading on would give bad rows as good, or values in the wrong unit."""
    applied = {setting for tally in tallies for setting in tally.applied_settings}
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
        units = {unit for tally in tallies for unit in tally.row_units.get(signal, ())}
        for overruled in filter(None, (tally.overruled_units.get(signal) for tally in tallies)):
            if others := sorted(unit for unit in units if layout.compare_units(unit, overruled) == "other_scale"):
                raise InputError(
                    f"The rows give {signal} in {overruled} in one table and in {others[0]} in another."
                    f" Remove column_unit under [{place}], and each value is converted from its own unit."
                )


def idle_settings(layout: Layout, tallies: Sequence[Tally]) -> Iterator[str]:
    """A plant file may serve several kinds of archive, so a setting without effect is a note and no error."""
    applied = {setting for tally in tallies for setting in tally.applied_settings}
    reasons = {
        "tag_column": "no long table with the plant's signals has that column beside one column of values",
        "value_column": "no signal was read from such a column",
        "quality": "no column of such codes was found. Name one with quality_column",
        "good_values": "no quality column was found. Name one with quality_column",
    }
    given = [key for key in (*reasons, "quality_column", "time_column") if getattr(layout, key) not in (None, "ignore")]
    if "files" in applied:
        for key in (key for key in reasons if key in given and key not in applied):
            yield f"{key} under [archive] had no effect, for {reasons[key]}."
    else:
        given += [key for key in ("day_first", "decimal", "encoding") if getattr(layout, key) is not None]
        given += ["timezone"] if layout.plant_zone else []
        if given:
            yield f"Under [archive], {', '.join(given)} had no effect, for no table of another system was read."
    if "influx" not in applied and any(column.series for column in layout.signals.values()):
        yield "[archive.influx] and series had no effect, for no such series was read from a database."
    for signal, column in layout.signals.items():
        if f"signals.{signal}" not in applied:
            keys = [key for key in ("file", "sheet", "where", "quality_column") if getattr(column, key)]
            if column.column_unit and f"signals.{signal}.series" not in applied:
                keys.append("column_unit")
            read = any(signal in tally.skipped for tally in tallies)
            if keys and read:
                yield f"Under [signals.{signal}], {', '.join(keys)} had no effect, for it was read from no such table."
            elif limits := [key for key in keys if key in ("file", "sheet", "where")]:
                yield f"{signal} was looked for only in tables that fit its {' and '.join(limits)}, and not found."
