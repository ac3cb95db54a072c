import re
from contextlib import closing

import pytest

from connectors.archive import Window, database, read_archive
from connectors.errors import InputError, ServiceError
from connectors.influx.client import Influx, UnavailableError, line
from connectors.records import Reading
from tests.connectors.archives import listed
from tests.servers import InfluxServer, free_port
from twin.cli import archives
from twin.cli.checking.archives import mixed_source_notes
from twin.processes.plant_file import parse_plant

NOON = 1_769_860_800
HEAD = 'version = 1\nname = "works"\n'
OWN = [Reading(NOON + n + 0.000_001, "q", n / 3) for n in range(20)]
OWN += [Reading(NOON + 20 + n, "q", 5, quality) for n, quality in enumerate(["held", "uncertain", "bad"])]
OWN += [Reading(NOON + 30, "q", 0, "missing")]
MARK = Reading(NOON + 2.5, "q/maintenance", 600)
THEIRS = [
    f'plc\\ 1,tag=it\'s\\ "a"\\b,line=1 pv=10i,other=2 {NOON}000000000',
    f'plc\\ 1,tag=it\'s\\ "a"\\b,line=2 pv=99i {NOON + 1}000000000',
    f'NH4,line=1 value="Bad" {NOON}000000000',
    *(f"do,lane={n % 2} value={n} {NOON + n}000000000" for n in range(4)),
    *(f"ph,host={host} value={n} {NOON + n}000000000" for n, host in enumerate("aabb")),
    line("works", MARK),
]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """This server cuts every answer off after seven rows, and says so only with "partial"."""
    server = InfluxServer(folder := tmp_path_factory.mktemp("influx"))
    (folder / "conf").write_text((folder / "conf").read_text().replace("[http]", "[http]\nmax-row-limit = 7"))
    try:
        server.start()
        with closing(Influx(server.url)) as influx:
            influx.write([*(line("works", r) for r in OWN), line("other", Reading(NOON + 25, "q", 1)), *THEIRS])
        yield server.url
    finally:
        server.kill()


def layout(text='[signals]\nq = { unit = "m3/h", by_exception = true }'):
    return parse_plant(HEAD + text).archive_layout


@pytest.mark.parametrize("page", [4, 10_000])
def test_what_the_twin_wrote_comes_back(url, page, monkeypatch):
    monkeypatch.setattr(database, "PAGE", page)
    archive = read_archive(url, layout())
    assert (listed(archive), archive.repeats.conflicting, archive.repeats.same) == (OWN, 0, 0)
    assert listed(read_archive(url, layout(), Window(NOON + 5, NOON + 20))) == OWN[5:20]


def test_a_plants_own_schema_with_awkward_names(url):
    archive = read_archive(
        url,
        layout("""
            [archive.influx]
            tags = { line = "1" }
            [signals]
            q = { unit = "m3/h", column_unit = "L/s", series.measurement = "plc 1", series.field = "pv", series.tags.tag = "it's \\"a\\"\\\\b" }
            other = { unit = "1", series.measurement = "plc 1" }
            nh4 = { unit = "mg/L", column = "NH4" }
        """),  # noqa: E501
    )
    assert listed(archive) == [Reading(NOON, "q", 36), Reading(NOON, "other", 2)]
    assert archive.diagnostics.skipped["nh4"] == {"Bad": 1}


def test_failures_get_a_message(url):
    with pytest.raises(InputError, match="database not found"):
        read_archive(url + "s", layout())
    with pytest.raises(InputError, match=r"say where they are under \[archive.influx\]"):
        read_archive(url, layout('[signals]\nabsent = { unit = "1" }'))
    with pytest.raises(ServiceError, match="cannot be reached"):
        read_archive(f"http://127.0.0.1:{free_port()}/plant", layout())


def test_two_series_in_turn_are_two_sensors_but_a_renamed_host_is_one(url):
    (note,) = mixed_source_notes(
        [read_archive(url, layout('[archive.influx]\n[signals]\ndo.unit = "1"\nph.unit = "1"'))]
    )
    assert note.startswith("do is taken both from the series 'lane=0' and from the series 'lane=1'")


def test_operators_marks_come_back(url):
    plant = parse_plant(HEAD + '[signals]\nq = { unit = "m3/h" }')
    assert listed(*archives.read(plant, [url], None, None)) == sorted([*OWN, MARK])


def test_a_server_that_reads_only_so_much_at_once_is_asked_for_less(url, monkeypatch):
    ask = Influx.query

    def limited(influx, statement):
        since, until = (int(time) / 1e6 for time in re.findall(r"(\d+)u", statement))
        if since <= NOON + 2 and until > NOON + 21:
            raise UnavailableError("it answered 500 Query would exceed file limit of 432 parquet files")
        return ask(influx, statement)

    monkeypatch.setattr(Influx, "query", limited)
    archive = read_archive(url, layout(), Window(NOON - 86_400, NOON + 86_430))
    assert (listed(archive), archive.repeats.conflicting) == (OWN, 0)
