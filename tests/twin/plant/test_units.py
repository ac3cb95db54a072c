"""The trade's units. Molar masses: N 14.007, NH4 18.039, NO3 62.004, P 30.974, PO4 94.970 and CaCO3 100.086 g/mol."""

import pytest

from connectors.errors import InputError
from tests.lines import edited
from twin.cli.checking.plant import plant_lines
from twin.plant.fingerprint import fingerprint
from twin.plant.units import conversion, conversion_of_stated
from twin.processes.permits.section import Permit
from twin.processes.plant_file import parse_plant

AS_THE_MODEL_COUNTS = (
    "mg N/L|mgN/l|mg-N/L|g N/m3|gN/m³|g N m-3|g N·m⁻³|mg NH4-N/L|mgNH4-N/l|mg NH₄⁺-N/L|mg N-NH4/L|mg/L as N|mg/l N"
    "|mg/L NH4-N|mg/L (as N)|mg/L-N|NH4-N mg/L|mg NO3/L as N|mg/L NO3 as N|MG/L|MG N/L|ppm|PPM|ppm as N|ppm NH3-N"
    "|mg P/L|mg PO4-P/L|mg/L as P|mg O2/L|mgO₂/l|g O2/m3|mg/l O2|mg COD/L|g TSS/m3|mg Fe/L|mg N / L"
)


@pytest.mark.parametrize("unit", AS_THE_MODEL_COUNTS.split("|"))
def test_a_unit_on_the_models_basis_changes_no_number(unit):
    assert conversion(unit, "mg/L")(7.0) == 7.0


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("mg NH4/L", "mg/L", 14.007 / 18.039),
        ("mg/l NH4+", "mg N/L", 14.007 / 18.039),
        ("mg/L as NO3", "mg/L", 14.007 / 62.004),
        ("mg NO₃⁻/L", "mg NO3-N/L", 14.007 / 62.004),
        ("mg PO4/L", "mg P/L", 30.974 / 94.970),
        ("mg/L", "mg NO3/L", 62.004 / 14.007),
        ("ppb", "mg/L", 0.001),
        ("µg P/L", "mg/L", 0.001),
        ("lb N/d", "kg/d", 0.45359237),
        ("mg/L as CaCO3", "mol/m3", 2 / 100.086),
        ("meq/L", "mol/m3", 1),
        *[(unit, "m3/h", 293.15 / 273.15) for unit in ("Nm3/h", "Nm³/h", "nm3/h", "NM3/H", "Nm^3/hr", "m³(N)/h")],
        ("Sm3/h", "m3/d", 24 * 293.15 / 288.15),
        ("Nm3/h", "Sm3/h", 288.15 / 273.15),
        ("SCFM", "m3/h", 0.3048**3 * 60),
        ("% of inflow", "1", 0.01),
        ("Years", "d", 365.25),
    ],
)
def test_units_are_converted_to_the_models_basis(source, target, factor):
    assert conversion(source, target)(1.0) == pytest.approx(factor, rel=1e-6)


@pytest.mark.parametrize(
    ("stated", "declared", "factor"),
    [("mg/L", "mg NO3/L", 1), ("m3/min", "Nm3/h", 60), ("mg N/L", "mg NO3/L", 62.004 / 14.007), ("g/L", "mg/L", 1e3)],
)
def test_a_source_that_names_no_substance_counts_what_its_signal_does(stated, declared, factor):
    assert conversion_of_stated(stated, declared).scale == pytest.approx(factor, rel=1e-10)


def test_a_unit_of_one_substance_is_not_converted_to_that_of_another():
    with pytest.raises(InputError, match="counts phosphorus, but 'mg N/L' counts nitrogen"):
        conversion("mg P/L", "mg N/L")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('flow = { unit = "m3/d"', 'flow = { unit = "Nm3/h"', "signals.flow.unit: .* no flow of air"),
        ('flow = { unit = "m3/d"', 'flow = { unit = "m3/d", column_unit = "Sm3/h"', "column_unit: .* no flow of air"),
        ('"385 m3/d"', '"16 Nm3/h"', "waste_flow: .* no flow of air"),
        ('"1000 m3"', '"1000 Nm3"', "volume: .* no flow of air"),
        ('\nnh4 = { unit = "mg/L"', '\nnh4 = { unit = "mg P/L"', "signals.nh4.unit: .* phosphorus, but this is nh4"),
        ('\nnh4 = { unit = "mg/L"', '\nnh4 = { unit = "mg NO3-N/L"', "nitrate nitrogen, but this is nh4"),
        ('lab_tkn = { unit = "mg/L"', 'lab_tkn = { unit = "mg NH4/L"', "ammonium ion, but this is tkn"),
        ('"381.19 mg/L"', '"200 mg BOD/L"', "influent.cod: .* BOD5, but this is cod"),
        ('measures = "do"', 'measures = "do", bias = "0.1 mg N/L"', "bias: .* nitrogen, but this is do"),
        ('"385 m3/d"', '"2 %"', "waste_flow: .* wrong kind of unit"),
    ],
)
def test_a_unit_of_another_substance_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_plant(edited(old, new))


def test_values_and_signals_take_the_trades_units_and_the_check_shows_what_is_converted():
    plant = parse_plant(
        edited(
            *('kla = "84 1/d"', 'air = "1000 Nm3/h"'),
            *('"31.56 mg/L"', '"36.078 mg NH4/L"'),
            *('no3 = { unit = "mg/L"', 'no3 = { unit = "mg NO3/L"'),
            *('limit = "23 mg/L"', 'limit = "400 kg N/d"', 'weighting = "flow"', ""),
        )
    )
    line = plant.sludge["line"]
    assert line.tanks[4].air.usual == pytest.approx(24_000 * 293.15 / 273.15)
    assert line.influent.nh4.usual == pytest.approx(2 * 14.007)
    assert (line.permits["nitrogen"].limit_value, line.permits["nitrogen"].unit) == (400, "kg/d")
    shown = "\n".join(plant_lines(plant))
    assert "it counts the nitrate ion, and is multiplied by 0.2259 to give N" in shown
    assert "usually 1,073 m3/h at 20 °C and 1 atm" in shown


def test_naming_the_substance_in_a_value_keeps_what_the_twin_has_learned():
    named = parse_plant(edited('"31.56 mg/L"', '"31.56 g N/m3"', '"381.19 mg/L"', '"381.19 mg O2/L"'))
    assert fingerprint(named.sludge["line"]) == fingerprint(parse_plant(edited()).sludge["line"])


@pytest.mark.parametrize(
    ("window", "days"), [("1 year", 365), ("3 years", 1_096), ("3 a", 1_096), ("6 months", 183), ("2 weeks", 14)]
)
def test_a_window_of_months_or_years_is_the_nearest_number_of_days(window, days):
    assert Permit(of="nh4", limit="2 mg/L", statistic="mean", window=window).window == days * 86_400
