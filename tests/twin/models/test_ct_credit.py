import pytest

from twin.models.ct_credit import baffling_factor, cryptosporidium_credit, giardia_credit, virus_credit


@pytest.mark.parametrize(
    ("log", "temperature", "ct"), [(0.5, 1, 12), (1, 5, 16), (2, 10, 20), (2.5, 20, 9.8), (3, 30, 4.7)]
)
def test_cryptosporidium_follows_the_table_of_40_cfr_141_720(log, temperature, ct):
    assert cryptosporidium_credit(ct, temperature) == pytest.approx(log, rel=0.046)


def test_no_credit_is_extrapolated():
    assert cryptosporidium_credit(3, 5) == 0
    assert cryptosporidium_credit(100, 20) == 3
    assert cryptosporidium_credit(2, 38) == cryptosporidium_credit(2, 30)
    assert (giardia_credit(50, 10), virus_credit(50, 10)) == (3, 4)


def test_giardia_and_viruses_follow_their_tables():
    assert giardia_credit(0.32, 5) == pytest.approx(0.5, abs=0.01)
    assert giardia_credit(1.65 / 2, 7.5) == pytest.approx(1.5)
    assert virus_credit(0.3, 15) == pytest.approx(2)


def test_one_tank_has_the_baffling_of_an_exponential():
    assert baffling_factor(1) == pytest.approx(0.10536, abs=1e-5)  # -ln(0.9)
