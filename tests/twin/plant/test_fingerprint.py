from tests.lines import edited
from twin.plant.fingerprint import fingerprint, stated
from twin.processes.plant_file import parse_plant
from twin.processes.sludge.section.line import Line


def line(*edits):
    return parse_plant(edited(*edits)).sludge["line"]


def test_a_key_that_a_later_release_adds_changes_nothing():
    class Later(Line):
        novelty: int = 3

    now = line()
    later = Later.model_construct(now.model_fields_set, **dict(now))
    assert fingerprint(later) == fingerprint(now)
    assert fingerprint(later.model_copy(update={"novelty": 4})) != fingerprint(now)


def test_a_default_that_is_written_out_changes_nothing():
    def with_limit(kla):
        return fingerprint(line('name = "tank_1"', f'name = "tank_1", max_kla = "{kla}"'))

    assert with_limit("25 1/h") == fingerprint(line()) != with_limit("26 1/h")


def test_keys_can_be_left_out():
    assert stated(line()).keys() - stated(line(), "permits").keys() == {"permits"}
