"""What `assemble` and `extract` take in a job file."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import (
    BeforeValidator,
    ValidationInfo,
)

from agents.skills.assembly.instructions import Operation, parse_instruction
from tasks.core.units import (
    ForceLimit,
    TorqueLimit,
)
from tasks.jobs.skill import Skill, Traits
from tasks.loading.fields import (
    AnyCase,
    FeatureName,
    PartName,
    refers_to,
)

DEFAULT_TIMEOUT_S = 15.0  # For the mating alone. An arm that moves point to point gets longer.
# The operations that take a hole and nothing else.
INTO_HOLES = ("push_twist", "mult_peg_in_hole", "peg_retain", "screw", "force_fit")


class Assemble(Skill):
    """Mate a part with a feature, fetching it first if need be."""

    operation: Annotated[Operation, AnyCase] = "simp_peg_in_hole"
    part: PartName
    side: Annotated[str, refers_to("side")] | None = None  # The part's tip, unless given.
    relation: Annotated[Literal["fit", "against", "coplanar"], AnyCase] = "fit"
    into: FeatureName
    motion: Annotated[Literal["guarded", "free_move"], AnyCase] = "guarded"
    max_force: ForceLimit = 40.0
    max_torque: TorqueLimit | None = None
    gains: Annotated[Literal["fuzzy", "fixed"], AnyCase] | None = None  # Of a compliant wrist.

    @property
    def summary(self) -> str:
        preposition: str = "into" if self.relation == "fit" else self.relation
        if self.operation == "simp_peg_in_hole":
            return f"{self.part} {preposition} {self.into}"
        if self.operation not in INTO_HOLES:
            preposition = "at"
        return f"{self.operation.upper()} {self.part} {preposition} {self.into}"

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.into,)

    @property
    def traits(self) -> Traits:
        return Traits(
            timeout_s=DEFAULT_TIMEOUT_S,
            delivers_part=True,
            mates_with=self.into,
            mates_blind=self.motion == "free_move",
            shares_grasp=self.operation == "rmv_temp_sup",
        )


def _from_instruction(written: Any, info: ValidationInfo) -> Any:
    return parse_instruction(written, (info.context or {}).get("names")) if isinstance(written, str) else written


# A step may be written as keys, or as a one-line instruction.
AssembleOrInstruction: TypeAlias = Annotated[
    Assemble, BeforeValidator(_from_instruction, json_schema_input_type=Assemble | str)
]


class Extract(Skill):
    """Draw a peg out of its hole, and end with it in hand."""

    part: PartName
    max_force: ForceLimit = 40.0
    max_torque: TorqueLimit | None = None

    @property
    def summary(self) -> str:
        return self.part
