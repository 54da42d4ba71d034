"""The JSON Schemas of users' files and of the messages. `python -m tasks.schemas` writes them anew."""

import json
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from tasks.core.bundled import CONFIGS
from tasks.jobs.job import Job
from tasks.jobs.registry import built_in, registered
from tasks.protocol import messages, reports, requests
from tasks.robots.model_file import ModelFile
from tasks.world.cell_file import CellFile

FOLDER = CONFIGS / "schemas"
_MODELS: dict[str, type[BaseModel]] = {"cell.json": CellFile, "job.json": Job, "robot.json": ModelFile}


def schemas() -> dict[str, Any]:
    """Return each schema by the name of its file."""
    found = {name: _without_defaults(model.model_json_schema()) for name, model in _MODELS.items()}
    found["messages.json"] = _messages()
    _add_skills(found["job.json"])
    _allow_templates(found["job.json"])
    return found


def _messages() -> Any:
    """Return the schema of the messages that a client sends or reads. Each is under `$defs`, by its name."""
    names = ("Submit", "Operate", "Signal", "Reset", "Query", "Answer", "Stop", "Status", "RobotState", "JobReport")
    defined = vars(messages) | vars(reports) | vars(requests)
    kinds = [defined[name] for name in (*names, "Heartbeat", "Trace", "Stream", "Req", "Gnt", "ClearSignals")]
    return models_json_schema([(kind, "validation") for kind in kinds])[1]


def _add_skills(job: Any) -> None:
    """Add each built-in skill to a job's schema, as a key that a step may have."""
    step = job["$defs"]["Step"]
    for keyword in built_in():
        schema = _without_defaults(registered(keyword).parameters.json_schema())
        job["$defs"] |= schema.pop("$defs", {}) | {f"{keyword}_step": schema}
        step["properties"][keyword] = {"$ref": f"#/$defs/{keyword}_step"}
    step["additionalProperties"] = False


def _allow_templates(job: Any) -> None:
    """Add what `tasks.jobs.expansion` takes out before a job is validated."""
    step = job["$defs"]["Step"]
    repeat = job["$defs"]["Repeat"]
    steps = job["properties"]["steps"]
    values = {"type": "object"}
    task = {"type": "object", "properties": {"parameters": values, "steps": steps}, "additionalProperties": False}
    job["properties"] |= {"parameters": values, "tasks": {"type": "object", "additionalProperties": task}}
    step["properties"] |= {"do": {"type": "string"}, "with": values}
    repeat["properties"]["for"] = values
    repeat["required"] = ["steps"]
    for definition in job["$defs"].values():
        for key, value in definition.get("properties", {}).items():
            definition["properties"][key] = {"anyOf": [value, {"type": "string", "pattern": "[$]"}]}


def _without_defaults(schema: Any) -> Any:
    """Return a schema with no defaults. Those are bare SI numbers, which a file may not contain."""
    if isinstance(schema, dict):
        return {key: _without_defaults(value) for key, value in schema.items() if key != "default"}
    return [_without_defaults(item) for item in schema] if isinstance(schema, list) else schema


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, schema in schemas().items():
        (FOLDER / file).write_text(json.dumps(schema, separators=(",", ":")) + "\n")
