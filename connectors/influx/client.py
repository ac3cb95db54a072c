"""InfluxDB through ``/write`` and ``/query``, the two routes that versions 1, 2 and 3 share.

Times are sent in nanoseconds with no stated precision, since the versions have different names for microseconds.
"""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache

import urllib3
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from connectors.endpoints import parse_url, secret
from connectors.errors import InputError
from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading, Result
from connectors.tls import tls_context, tls_failure

TIMEOUT = 10.0  # seconds for one request
CHECKS = "write_checks"  # the measurement of the point that is written and read back
# How versions 1, 2 and 3 say that a line is at fault. Any other error may concern the whole database.
_ABOUT_A_LINE = re.compile("partial write|unable to parse|parsing failed|field type conflict|invalid column type")
# For each kind of record: its InfluxDB measurement, and the fields that are written as tags.
SERIES: dict[type[Reading | Result], tuple[str, tuple[str, ...]]] = {
    Reading: ("readings", ("signal",)),
    Estimate: ("estimates", ("process", "quantity")),
    Forecast: ("forecasts", ("signal", "horizon_min")),
    Fit: ("fits", ("process", "parameter")),
    Health: ("sensors", ("signal",)),
    AlarmEvent: ("alarms", ("alarm", "event")),  # without the event tag, simultaneous events would collide
}


class UnavailableError(Exception):
    """Nothing is known to be written; the same lines should be sent again later."""

    def __init__(self, reason: str, retry_after: float = 0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


class BadLinesError(Exception):
    """At least one line will never be accepted. The others may have been written."""


def _fields(record: Reading | Result) -> dict[str, str | float | None]:
    """A reading has a ``value`` only if its source sent one, and a ``quality`` only if that is not good."""
    if not isinstance(record, Reading):
        return asdict(record)
    values: dict[str, str | float | None] = {"signal": record.signal}
    if record.quality == "held":
        values["held"] = record.value
    elif record.quality != "missing":
        values["value"] = record.value
    if record.quality != "good":
        values["quality"] = record.quality
    return values


@cache
def _reading_series(plant: str, signal: str) -> str:
    point = Point(SERIES[Reading][0]).tag("plant", plant).tag("signal", signal).field("value", 0.0)
    return str(point.to_line_protocol()).rpartition(" ")[0]


def _nanoseconds(time: float) -> int:
    """Convert seconds to nanoseconds, rounded to the microsecond, which is about the precision of the float."""
    return round(time * 1e6) * 1_000


def line(plant: str, record: Reading | Result) -> str:
    """A record in line protocol, with its time in nanoseconds."""
    if isinstance(record, Reading) and record.quality == "good":  # a fast path, because ``Point`` is slow
        return f"{_reading_series(plant, record.signal)} value={float(record.value)!r} {_nanoseconds(record.time)}"
    measurement, tags = SERIES[type(record)]
    point = Point(measurement).tag("plant", plant).time(_nanoseconds(record.time))
    for name, value in _fields(record).items():
        if name in tags:
            point.tag(name, value)
        elif isinstance(value, str):
            point.field(name, " ".join(value.split()))  # a line break would end the line
        elif name != "time" and value is not None:
            point.field(name, float(value))  # an int would make an integer field, which refuses floats ever after
    return str(point.to_line_protocol())


class Influx:
    """A client for the database at ``http://HOST:PORT/DATABASE`` or ``https://...``."""

    def __init__(self, url: str) -> None:
        example = "http://127.0.0.1:8086/DATABASE"
        endpoint = parse_url(url, {"http": 8086, "https": 443}, example, "TWIN_INFLUX")
        self.database = endpoint.path.rstrip("/")
        if not self.database or "/" in self.database or not self.database.isprintable():
            raise InputError(f"The InfluxDB URL must end in the database's name, as in {example}.")
        self.address = endpoint.address
        tls = {"ssl_context": tls_context("TWIN_INFLUX")} if endpoint.scheme == "https" else {}
        self._client = InfluxDBClient(self.address, timeout=TIMEOUT * 1000, retries=False, **tls)
        for header, value in _authorization().items():
            self._client.api_client.set_default_header(header, value)
        self._organisation = secret("TWIN_INFLUX_ORG")

    def close(self) -> None:
        self._client.close()

    def write(self, lines: Sequence[str]) -> None:
        """Write the lines. A missing database is created where the account may do so."""
        body = "\n".join(lines).encode()
        try:
            try:
                self._send(body)
            except ApiException as error:
                if error.status != 404 or not self._create_database():
                    raise
                self._send(body)
        except ApiException as error:
            raise self._explain(error) from None
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise _unreachable(error) from None

    def _send(self, body: bytes) -> None:
        """The client's own write API needs an organisation, and a route that version 1.6 lacks."""
        if self._organisation:
            with self._client.write_api(write_options=SYNCHRONOUS) as api:
                api.write(self.database, self._organisation, body)
        else:
            self._request("POST", "/write", {"db": self.database}, body, "text/plain; charset=utf-8")

    def check_round_trip(self, plant: str, time: float) -> None:
        """Write one point and read it back. If the account may not read, the comparison is skipped."""
        try:
            self.write(
                [Point(CHECKS).tag("plant", plant).field("value", time).time(_nanoseconds(time)).to_line_protocol()]
            )
        except BadLinesError as error:
            raise UnavailableError(f"it refused a test point ({error})") from None
        try:
            answer = json.loads(self.query(f"SELECT value FROM {CHECKS} WHERE time = {_nanoseconds(time)}"))
            result = answer["results"][0]
            if "error" in result:
                return
            points = [point for series in result.get("series") or [] for point in series["values"]]
        except (UnavailableError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return
        if [_nanoseconds(time) // 1_000, time] not in points:
            raise UnavailableError("it took a test point, but does not give it back with the same time and value")

    def query(self, statement: str) -> bytes:
        """The JSON answer to InfluxQL, with times in microseconds. A faulty statement may get an ``error`` in it."""
        try:
            return self._request("GET", "/query", {"db": self.database, "epoch": "u", "q": statement})
        except ApiException as error:
            problem = self._explain(error)
            raise (problem if isinstance(problem, UnavailableError) else UnavailableError(str(problem))) from None
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise _unreachable(error) from None

    def _create_database(self) -> bool:
        """Try to create the database, and return whether that worked. Only version 1 needs or allows this."""
        name = self.database.replace("\\", "\\\\").replace('"', '\\"')
        try:
            answer = self._request("POST", "/query", {"q": f'CREATE DATABASE "{name}"'}, b"", "text/plain")
            return "error" not in json.loads(answer)["results"][0]
        except (ApiException, ValueError, LookupError, TypeError, RecursionError):
            return False

    def _request(
        self, method: str, route: str, query: dict[str, str], body: bytes | None = None, content_type: str = ""
    ) -> bytes:
        response = self._client.api_client.call_api(
            route,
            method,
            query_params=list(query.items()),
            body=body,
            header_params={"Content-Type": content_type} if content_type else {},
            _preload_content=False,
            _return_http_data_only=True,
        )
        answer = bytes(response.data)
        if route == "/write" and response.status != 204:
            raise UnavailableError(f"it answered {response.status} where InfluxDB answers 204; check the URL")
        return answer

    def _explain(self, error: ApiException) -> Exception:
        if not error.status:  # how the client reports a failure of TLS
            return _unreachable(error.__context__ or error)
        body = error.body.decode(errors="replace") if isinstance(error.body, bytes) else str(error.body or error.reason)
        text = " ".join(body.split())[:300]
        about_a_line = _ABOUT_A_LINE.search(text) and "would exceed" not in text  # version 3's limits on a schema
        if error.status == 413 or about_a_line:
            return BadLinesError(text)
        if error.status in (401, 403):
            return UnavailableError("it refused the account; check TWIN_INFLUX_TOKEN, or _USERNAME and _PASSWORD")
        if error.status == 404:
            return UnavailableError(f"it has no database {self.database!r}; create it")
        wait = str((error.headers or {}).get("Retry-After", ""))
        return UnavailableError(f"it answered {error.status} {text}", float(wait) if wait.isdecimal() else 0)


def _unreachable(error: BaseException) -> UnavailableError:
    return UnavailableError(tls_failure(error, "TWIN_INFLUX") or f"it cannot be reached ({type(error).__name__})")


def _authorization() -> dict[str, str]:
    if token := secret("TWIN_INFLUX_TOKEN"):
        return {"Authorization": f"Token {token}"}
    if username := secret("TWIN_INFLUX_USERNAME"):
        account = f"{username}:{secret('TWIN_INFLUX_PASSWORD') or ''}"
        return {"Authorization": f"Basic {base64.b64encode(account.encode()).decode()}"}
    return {}
