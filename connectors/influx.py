"""InfluxDB through ``/write`` and ``/query``, the two routes that versions 1, 2 and 3 share."""

from __future__ import annotations

import base64
import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache

import urllib3
from influxdb_client import InfluxDBClient, Point
from influxdb_client.rest import ApiException

from connectors.endpoints import parse_url, secret, tls_context
from connectors.errors import InputError
from connectors.records import AlarmEvent, Estimate, Fit, Forecast, Health, Reading, Result

TIMEOUT = 10.0
SERIES: dict[type[Reading | Result], tuple[str, tuple[str, ...]]] = {
    Reading: ("readings", ("signal",)),
    Estimate: ("estimates", ("process", "quantity")),
    Forecast: ("forecasts", ("signal", "horizon_min")),
    Fit: ("fits", ("process", "parameter")),
    Health: ("sensors", ("signal",)),
    AlarmEvent: ("alarms", ("alarm", "event")),  # or events of one moment would overwrite each other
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
    number = {} if record.quality == "missing" else {"held" if record.quality == "held" else "value": record.value}
    return {"signal": record.signal, **number, "quality": None if record.quality == "good" else record.quality}


@cache
def _reading_series(plant: str, signal: str) -> str:
    point = Point(SERIES[Reading][0]).tag("plant", plant).tag("signal", signal).field("value", 0.0)
    return str(point.to_line_protocol()).rpartition(" ")[0]


def line(plant: str, record: Reading | Result) -> str:
    """A record in line protocol, with its time in microseconds."""
    if isinstance(record, Reading) and record.quality == "good":  # nearly every line, and ``Point`` is slow
        return f"{_reading_series(plant, record.signal)} value={float(record.value)!r} {round(record.time * 1e6)}"
    measurement, tags = SERIES[type(record)]
    point = Point(measurement).tag("plant", plant).time(round(record.time * 1e6), "us")
    for name, value in _fields(record).items():
        if name in tags:
            point.tag(name, value)
        elif isinstance(value, str):
            point.field(name, " ".join(value.split()))  # a line break would end the line
        elif name != "time" and value is not None:
            point.field(name, float(value))  # an int would make an integer field, which refuses floats ever after
    return str(point.to_line_protocol())


class Influx:
    """``http://HOST:PORT/DATABASE`` or ``https://...``."""

    def __init__(self, url: str) -> None:
        example = "http://127.0.0.1:8086/DATABASE"
        endpoint = parse_url(url, {"http": 8086, "https": 443}, example, "TWIN_INFLUX")
        self.database = endpoint.path.rstrip("/")
        if not self.database or "/" in self.database or not self.database.isprintable():
            raise InputError(f"The InfluxDB URL must end in the database's name, as in {example}.")
        self.address = endpoint.address
        tls = {"ssl_context": tls_context("TWIN_INFLUX")} if endpoint.scheme == "https" else {}
        self._client = InfluxDBClient(self.address, timeout=TIMEOUT * 1000, retries=False, **tls)
        self._headers = _authorization()

    def close(self) -> None:
        self._client.close()

    def write(self, lines: Sequence[str]) -> None:
        """Write the lines. A missing database is created where the account may do so."""
        query = {"db": self.database, "precision": "u"}
        body = "\n".join(lines).encode()
        try:
            try:
                self._post("/write", query, body)
            except ApiException as error:
                if error.status != 404 or not self._create_database():
                    raise
                self._post("/write", query, body)
        except ApiException as error:
            raise self._explain(error) from None
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise UnavailableError(f"it cannot be reached ({type(error).__name__})") from None

    def query(self, statement: str) -> bytes:
        """The JSON answer to InfluxQL, with times in microseconds. A faulty statement may get an ``error`` in it."""
        try:
            return self._post("/query", {"db": self.database, "epoch": "u", "q": statement}, b"")
        except ApiException as error:
            problem = self._explain(error)
            raise (problem if isinstance(problem, UnavailableError) else UnavailableError(str(problem))) from None
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise UnavailableError(f"it cannot be reached ({type(error).__name__})") from None

    def _create_database(self) -> bool:
        name = self.database.replace("\\", "\\\\").replace('"', '\\"')
        try:
            answer = json.loads(self._post("/query", {"q": f'CREATE DATABASE "{name}"'}, b""))
            return "error" not in answer["results"][0]
        except (ApiException, ValueError, LookupError):
            return False

    def _post(self, route: str, query: dict[str, str], body: bytes) -> bytes:
        response = self._client.api_client.call_api(
            route,
            "POST",
            query_params=list(query.items()),
            body=body,
            header_params={"Content-Type": "text/plain; charset=utf-8", **self._headers},
            _preload_content=False,
            _return_http_data_only=True,
        )
        answer = bytes(response.data)
        if route == "/write" and response.status != 204:
            raise UnavailableError(f"it answered {response.status} where InfluxDB answers 204; check the URL")
        return answer

    def _explain(self, error: ApiException) -> Exception:
        body = error.body.decode(errors="replace") if isinstance(error.body, bytes) else str(error.body or error.reason)
        text = " ".join(body.split())[:300]
        # A proxy, or a TLS port that is spoken to in plain, answers 400 whatever the lines are.
        from_influx = text.startswith("{") or "pars" in text
        if error.status in (413, 422) or (error.status == 400 and from_influx) or "partial write" in text:
            return BadLinesError(text)
        if error.status in (401, 403):
            return UnavailableError("it refused the account; check TWIN_INFLUX_TOKEN, or _USERNAME and _PASSWORD")
        if error.status == 404:
            return UnavailableError(f"it has no database {self.database!r}; create it")
        wait = str((error.headers or {}).get("Retry-After", ""))
        return UnavailableError(f"it answered {error.status} {text}", float(wait) if wait.isdecimal() else 0)


def _authorization() -> dict[str, str]:
    if token := secret("TWIN_INFLUX_TOKEN"):
        return {"Authorization": f"Token {token}"}
    if username := secret("TWIN_INFLUX_USERNAME"):
        account = f"{username}:{secret('TWIN_INFLUX_PASSWORD') or ''}"
        return {"Authorization": f"Basic {base64.b64encode(account.encode()).decode()}"}
    return {}
