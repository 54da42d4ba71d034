"""The base of all data that is sent or stored."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """Data that is sent or stored, in SI units. Unknown fields are ignored, so that fields can be added."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True, defer_build=True)
