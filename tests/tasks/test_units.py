import math

import pint
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from tasks.core.units import COMMON_UNITS, parse_quantity


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        ("20 mm", "m", 0.02),
        ("20mm", "m", 0.02),
        ("5e-06 m", "m", 5e-6),
        ("33 µm", "m", 33e-6),
        ("33 μm", "m", 33e-6),
        ("2 in", "m", 0.0508),
        ("−90°", "rad", -math.pi / 2),
        ("180 deg/s", "rad/s", math.pi),
        ("60 rpm", "rad/s", math.tau),
        ("2 m/s²", "m/s^2", 2),
        ("4 N/mm", "N/m", 4000),
        ("3 Nm", "N*m", 3),
        ("3 N·m", "N*m", 3),
        ("500 Nmm", "N*m", 0.5),
        ("1 Nm/deg", "N*m/rad", 180 / math.pi),
        ("0.1 Ns/mm", "N*s/m", 100),
        ("1 lbf", "N", 4.4482216152605),
    ],
)
def test_reads_units_as_people_write_them(written, unit, value):
    assert parse_quantity(written, unit, unit) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("written", "unit", "remedy"),
    [
        (20, "m", "write it as '20 mm'"),
        ("20 N", "m", "wrong kind"),
        ("20 percent", "rad", "wrong kind"),
        ("5 Hz", "rad/s", "wrong kind"),
        ("1,500 mm", "m", "ambiguous"),
        ("nan mm", "m", "not a finite number"),
        ("1e999 mm", "m", "too large"),
        ("2 m**9**9**9", "m", "not a unit"),
        ("2 milimeter", "m", "not a unit"),
        (True, "m", "expected a number"),
    ],
)
def test_refuses_doubtful_values_with_the_fix(written, unit, remedy):
    with pytest.raises(ValueError, match=remedy):
        parse_quantity(written, unit, "mm")


@settings(derandomize=True, max_examples=500, deadline=None)
@seed(0)
@given(st.text("0123456789.eE+- mNsdegrain/*^()°µ,", max_size=14))
def test_any_text_is_a_finite_value_or_a_plain_refusal(text):
    try:
        value = parse_quantity(text, "m", "mm")
    except ValueError as error:
        assert "mm" in str(error) or "too large" in str(error) or "comma" in str(error)
    else:
        assert math.isfinite(value)


def test_the_common_units_agree_with_pint():
    registry = pint.UnitRegistry()
    for si_unit, units in COMMON_UNITS.items():
        for unit, factor in units.items():
            assert registry.Quantity(1, unit.replace("Nm", "N*m")).m_as(si_unit) == pytest.approx(factor, rel=1e-15)
