"""Quantities that users write with a unit, such as "20 mm", and that the code keeps as SI floats."""

import math
import re
from functools import cache, lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator, WithJsonSchema

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_VALUE = re.compile(rf"({_NUMBER})\s*(.*)", re.ASCII | re.DOTALL)
# Pint evaluates arithmetic, so it is given nothing but names with small powers.
_FACTOR = r"[A-Za-zµμ°_]{1,24}(?:\^-?\d|\*\*-?\d|[²³])?"
_UNIT = re.compile(rf"{_FACTOR}(?:\s*[*/·⋅ ]\s*{_FACTOR}){{0,5}}")
# Pint reads Nm as a yarn count, and knows neither Nmm nor Ns.
_JOINED_NEWTONS = re.compile(r"\b([mk]?N)\.?(m|mm|cm|dm|s)\b")


# By SI unit, the factors of the usual units. Most files use no others, and so are read without the slow pint.
COMMON_UNITS = {
    "m": {"m": 1.0, "mm": 1e-3},
    "rad": {"rad": 1.0, "deg": math.pi / 180},
    "s": {"s": 1.0, "ms": 1e-3},
    "kg": {"kg": 1.0, "g": 1e-3},
    "m/s": {"m/s": 1.0, "mm/s": 1e-3},
    "rad/s": {"rad/s": 1.0, "deg/s": math.pi / 180},
    "m/s^2": {"m/s^2": 1.0, "mm/s^2": 1e-3},
    "rad/s^2": {"rad/s^2": 1.0, "deg/s^2": math.pi / 180},
    "N": {"N": 1.0},
    "N/m": {"N/m": 1.0, "N/mm": 1e3, "kN/m": 1e3},
    "N*m": {"N*m": 1.0, "Nm": 1.0, "N*dm": 0.1, "N*mm": 1e-3},
    "N*m/rad": {"N*m/rad": 1.0, "kN*m/rad": 1e3},
    "N*s/m": {"N*s/m": 1.0, "N*s/mm": 1e3},
    "Hz": {"Hz": 1.0, "kHz": 1e3},
}


@cache
def _registry() -> Any:
    import pint  # Importing it and building its registry takes half a second.

    return pint.UnitRegistry()


@lru_cache(maxsize=512)
def unit_factor(unit: str, si_unit: str) -> float | None:
    """Return what one `unit` is in `si_unit`, or None if it measures something else.

    Root units are compared, not dimensions, so that an angle never passes for a plain number.
    """
    if unit == si_unit:
        return 1.0
    if si_unit in COMMON_UNITS and any(unit in units for units in COMMON_UNITS.values()):
        return COMMON_UNITS[si_unit].get(unit)
    spelled = _JOINED_NEWTONS.sub(r"\1*\2", unit).replace("⋅", "*").replace("°", "deg")
    if not _UNIT.fullmatch(spelled):
        raise ValueError(f"'{unit}' is not a unit")
    try:
        scale, root = _registry().get_root_units(spelled)
    except Exception as error:  # Pint's parser raises many unrelated types.
        raise ValueError(f"'{unit}' is not a unit") from error
    si_scale, si_root = _registry().get_root_units(si_unit)
    return float(scale / si_scale) if root == si_root else None


def parse_quantity(written: object, si_unit: str, usual_unit: str) -> float:
    """Return `written`, such as "20 mm", in `si_unit`. Error messages suggest `usual_unit`."""
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        raise ValueError(f"expected a number with its unit, such as '20 {usual_unit}'")
    text = str(written).strip().replace("−", "-").replace("\xa0", " ").replace("\u202f", " ")
    match = _VALUE.fullmatch(text)
    if match is None:
        raise ValueError(f"'{text}' is not a finite number with a unit, such as '20 {usual_unit}'")
    number, unit = match.groups()
    if re.match(r",\d", unit):
        raise ValueError(f"the comma in '{text}' is ambiguous; use a decimal point and no thousands mark")
    if not unit:
        raise ValueError(f"{number} has no unit; write it as '{number} {usual_unit}', or in the unit meant")
    try:
        factor = unit_factor(unit, si_unit)
    except ValueError as error:
        raise ValueError(f"{error}; use one such as '{usual_unit}'") from None
    if factor is None:
        raise ValueError(f"'{text}' is the wrong kind of quantity; use a unit such as '{usual_unit}'")
    value = float(number) * factor
    if not abs(value) < 1e12:
        raise ValueError(f"'{text}' is too large")
    return value


class Unit:
    """Marks a float field as a quantity, which is read from text such as "20 mm".

    It is saved in its SI unit, so it reads back exactly. `usual_unit` is the one that error messages suggest.
    """

    def __init__(self, si_unit: str, usual_unit: str) -> None:
        self.si_unit = si_unit
        self.usual_unit = usual_unit

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        read = BeforeValidator(lambda written: parse_quantity(written, self.si_unit, self.usual_unit))
        write = PlainSerializer(lambda value: f"{value!r} {self.si_unit}", when_used="json")
        return handler.generate_schema(Annotated[float, read, write, _schema(self.usual_unit)])


def _schema(usual_unit: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "pattern": "[0-9.].*[^0-9. ]", "examples": [f"20 {usual_unit}"]})


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError("must be more than zero")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("must not be negative")
    return value


Positive = AfterValidator(_positive)
NotNegative = AfterValidator(_not_negative)

Length = Annotated[float, Unit("m", "mm")]
Angle = Annotated[float, Unit("rad", "deg")]
Force = Annotated[float, Unit("N", "N")]
Torque = Annotated[float, Unit("N*m", "N*m")]
Size = Annotated[Length, Positive]
ForceLimit = Annotated[Force, Positive]
TorqueLimit = Annotated[Torque, Positive]
Duration = Annotated[float, Unit("s", "s"), Positive]
Frequency = Annotated[float, Unit("Hz", "Hz"), Positive]
Mass = Annotated[float, Unit("kg", "kg"), Positive]
Inertia = Annotated[float, Unit("kg*m^2", "kg*m^2"), Positive]
Speed = Annotated[float, Unit("m/s", "mm/s"), Positive]
Acceleration = Annotated[float, Unit("m/s^2", "m/s^2"), Positive]
TurnSpeed = Annotated[float, Unit("rad/s", "deg/s"), Positive]
TurnAcceleration = Annotated[float, Unit("rad/s^2", "deg/s^2"), Positive]
Stiffness = Annotated[float, Unit("N/m", "N/mm"), Positive]
TurnStiffness = Annotated[float, Unit("N*m/rad", "N*m/rad"), Positive]


class JointQuantity(NamedTuple):
    """A joint value or limit.

    `sliding` says that it was written as a length, which is later checked against the joint.
    """

    value: float
    sliding: bool


class JointUnit:
    """Like `Unit`, for a field that takes one unit for a turning joint and another for a sliding one."""

    def __init__(self, turning: Unit, sliding: Unit) -> None:
        self._turning = turning
        self._sliding = sliding

    def _read(self, written: object) -> JointQuantity:
        try:
            return JointQuantity(parse_quantity(written, self._sliding.si_unit, self._sliding.usual_unit), sliding=True)
        except ValueError:
            return JointQuantity(
                parse_quantity(written, self._turning.si_unit, self._turning.usual_unit), sliding=False
            )

    def _write(self, quantity: JointQuantity) -> str:
        unit = self._sliding if quantity.sliding else self._turning
        return f"{quantity.value!r} {unit.si_unit}"

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        read = PlainValidator(self._read)
        write = PlainSerializer(self._write, when_used="json")
        return handler.generate_schema(Annotated[Any, read, write, _schema(self._turning.usual_unit)])


JointPosition = Annotated[JointQuantity, JointUnit(Unit("rad", "deg"), Unit("m", "mm"))]
JointSpeed = Annotated[JointQuantity, JointUnit(Unit("rad/s", "deg/s"), Unit("m/s", "mm/s"))]
JointAcceleration = Annotated[JointQuantity, JointUnit(Unit("rad/s^2", "deg/s^2"), Unit("m/s^2", "m/s^2"))]
JointStiffness = Annotated[JointQuantity, JointUnit(Unit("N*m/rad", "N*m/rad"), Unit("N/m", "N/mm"))]


def show_joint(value: float, sliding: bool, decimals: int = 1) -> str:
    """Return a joint value as users read it: in millimetres for a sliding joint, and else in degrees."""
    return f"{value * 1e3:z.{decimals}f} mm" if sliding else f"{math.degrees(value):z.{decimals}f}°"


def decimals_to_tell_apart(first: float, second: float, at_least: int = 1) -> int:
    """Return how many decimals a message needs, so that two values which differ do not look the same."""
    return next((count for count in range(at_least, 12) if round(first, count) != round(second, count)), 12)
