"""A section of the plant file, which reports all of its mistakes at once.

Pydantic gathers the mistakes in single values, but stops there. Here a section with such mistakes is still put
together, with ``UNREADABLE`` in the place of each wrong value, and its rules are applied to that. A rule that touches
an unreadable value is passed over, so one mistake gives one message.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache
from typing import Any, ClassVar, NoReturn, Self, TypeVar, cast, get_args, get_origin

from pydantic import (
    AliasChoices,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from connectors.errors import InputError
from twin.plant.substances import own_name, substances_in

Place = tuple[str | int, ...]
Value = TypeVar("Value")
Rule = TypeVar("Rule", bound=Callable[[Any], None])


class PlacedError(InputError):
    """A problem that lies at ``place``, counted from the section that found it."""

    def __init__(self, place: Place, problem: str) -> None:
        super().__init__(problem)
        self.place = place


class AlreadyReportedError(ValueError):
    """Something cannot be read or checked because of a mistake that has its own message."""


class _Unreadable:
    def _refuse(self, *_: object) -> NoReturn:
        raise AlreadyReportedError

    # Other uses, such as arithmetic, raise a TypeError by themselves.
    __bool__ = __eq__ = __ne__ = __hash__ = __str__ = __repr__ = __format__ = __getattr__ = _refuse


UNREADABLE: Any = _Unreadable()


def readable(value: Value) -> Value | None:
    return None if value is UNREADABLE else value


def entries(sections: list[Value]) -> list[tuple[int, Value]]:
    """The readable entries of a list, each with its index."""
    return [(index, entry) for index, entry in enumerate(readable(sections) or []) if entry is not UNREADABLE]


def named(sections: Mapping[str, Value]) -> dict[str, Value]:
    """The readable entries of a table of named sections."""
    return {name: entry for name, entry in (readable(sections) or {}).items() if entry is not UNREADABLE}


def closest(given: str, known: Iterable[str]) -> str | None:
    """The name that was probably meant. It never speaks of another substance, however alike it is spelt."""
    meant = substances_in(given)
    names = [name for name in known if not meant or substances_in(name) in (meant, set())]
    synonyms = [name for name in names if own_name(given) and own_name(name) == own_name(given)]
    return next(iter(synonyms or get_close_matches(given.casefold(), names, n=1)), None)


def choices(given: str, known: Iterable[str]) -> str:
    """The advice for a name that is not among those known."""
    names = list(known)
    close = closest(given, names)
    return f"Did you mean {close!r}?" if close else f"Choose from: {', '.join(names) or 'none yet'}"


@dataclass
class _Reading:
    """What is known of a section while it is being read."""

    sections: dict[int, Section]  # all that were read from this file, by the identity of their TOML table
    values: dict[str, object] = field(default_factory=dict)
    misspelt: set[str] = field(default_factory=set)  # absent keys that an unknown one was probably meant to be
    errors: list[Any] = field(default_factory=list)  # in the form in which pydantic gives and takes them

    def note(self, error: InputError) -> None:
        self.errors.append({"type": "value_error", "loc": (), "input": None, "ctx": {"error": error}})


_READING: ContextVar[_Reading] = ContextVar("reading")


def rule(method: Rule) -> Rule:
    """Marks a method that compares a section's values with one another, and raises a ``PlacedError``."""
    method.is_rule = True  # type: ignore[attr-defined]
    return method


@contextmanager
def separately(place: Place | None = None) -> Iterator[None]:
    """A part of a rule after which the rule goes on, whatever it finds. A plain ``InputError`` lies at ``place``."""
    reading = _READING.get()
    try:
        yield
    except InputError as error:
        reading.note(error if place is None or isinstance(error, PlacedError) else PlacedError(place, str(error)))
    except (ValueError, TypeError, LookupError, ArithmeticError):
        # It rests on a value that is known to be wrong, and will be checked once that has been put right.
        if not reading.errors:
            raise


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, validate_default=True, allow_inf_nan=False)
    ADVICE: ClassVar[Mapping[str, str]] = {}  # for unknown keys that are no slips of the pen
    MISTAKEN_FOR: ClassVar[Mapping[str, str]] = {}  # the key that such a one was probably given in the place of

    @field_validator("*")
    @classmethod
    def _remember(cls, value: object, info: ValidationInfo) -> object:
        reading = _READING.get()
        if info.field_name in reading.misspelt:  # its default is not what was meant
            raise AlreadyReportedError
        reading.values[info.field_name or ""] = value
        return value

    @model_validator(mode="wrap")
    @classmethod
    def _with_all_mistakes(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        outer = _READING.get(None)
        reading = _Reading(outer.sections if outer else {})
        token = _READING.set(reading)
        try:
            return cls._read(given, validate, reading) if isinstance(given, dict) else validate(given)
        finally:
            _READING.reset(token)

    @classmethod
    def _read(cls, given: dict[str, Any], validate: Callable[[Any], Self], reading: _Reading) -> Self:
        cls._note_unknown_keys(given, reading)
        try:
            section = validate(given)
        except ValidationError as error:
            reading.errors += [each for each in error.errors() if not reading.misspelt.intersection(each["loc"][:1])]
        if reading.errors:
            section = cls._as_far_as_readable(given, reading)
        reading.sections[id(given)] = section
        for method in _rules(cls):
            with separately():
                method(section)
        if reading.errors:
            raise ValidationError.from_exception_data(cls.__name__, reading.errors)
        return section

    @classmethod
    def _note_unknown_keys(cls, given: dict[str, Any], reading: _Reading) -> None:
        known = set(cls.model_fields)
        for name, about in cls.model_fields.items():
            if name not in given and isinstance(about.validation_alias, AliasChoices):
                known.update(map(str, about.validation_alias.choices))
        for key in (key for key in given if key not in known):
            name = own_name(key) or key
            if name in cls.ADVICE:
                problem = cls.ADVICE[name]
                meant = cls.MISTAKEN_FOR.get(name)
            else:
                problem = f"this key is not known here. {choices(key, cls.model_fields)}"
                meant = closest(key, cls.model_fields)
            reading.note(PlacedError((key,), problem))
            if meant and meant not in given:
                reading.misspelt.add(meant)

    @classmethod
    def _as_far_as_readable(cls, given: dict[str, Any], reading: _Reading) -> Self:
        wrong = reading.misspelt | {error["loc"][0] for error in reading.errors if error["loc"]}
        values: dict[str, Any] = {}
        for name, about in cls.model_fields.items():
            if name in reading.values and name not in wrong:
                values[name] = reading.values[name]
            else:
                values[name] = _sections_within(given.get(name), about.annotation, reading)
        return cast(Self, cls.model_construct(given.keys() & values.keys(), **values))


@cache
def _rules(section: type[Section]) -> list[Callable[[Any], None]]:
    members = {name: member for base in reversed(section.__mro__) for name, member in vars(base).items()}
    return [member for member in members.values() if callable(member) and getattr(member, "is_rule", False)]


def _sections_within(given: object, kind: Any, reading: _Reading) -> object:
    """What can be used of a value with a mistake in it: a section, or a list or table of sections."""
    container, parts = get_origin(kind), get_args(kind)
    if container is list and isinstance(given, list) and given:
        return [_sections_within(entry, parts[0], reading) for entry in given]
    if container is dict and isinstance(given, dict) and any(isinstance(entry, dict) for entry in given.values()):
        return {name: _sections_within(entry, parts[1], reading) for name, entry in given.items()}
    section = reading.sections.get(id(given))
    if container not in (list, dict) and section is not None and type(section) in (kind, *parts):
        return section
    return UNREADABLE
