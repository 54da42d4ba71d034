"""Writes out a job's parameters, sub-tasks and `for` loops. Only text is put in place; nothing is evaluated."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from tasks.core.errors import InputError, Problem, suggest
from tasks.loading.documents import MAX_FILE_BYTES, Document
from tasks.loading.yaml_text import MAX_DEPTH, MAX_VALUES, Location, whole_number

_Values: TypeAlias = Mapping[str, Any]
# A use of a parameter: ${name} or $name.
_USE = re.compile(r"\$(?:\{(\w+)\}|(\w+))", re.ASCII)
_RANGE = re.compile(r"(\d{1,9})\s*\.\.\s*(\d{1,9})", re.ASCII)


def expanded(document: Document, given: Mapping[str, str]) -> Document:
    """Return the job as if it had been written out in full. Each value keeps the line that it came from."""
    return _Expansion(document).job(given) if isinstance(document.data, dict) else document


class _Expansion:
    """Copies a job value by value, and writes out what stands for something else.

    In its methods, `source` is a location in the file as written, and `target` one in the expanded job.
    """

    def __init__(self, document: Document) -> None:
        self._document = document
        self._result = Document(document.file)
        self._problems: list[Problem] = []
        self._values: _Values = {}
        self._tasks: _Values = {}
        self._calls: list[str] = []  # The tasks that are being written out, outermost first.
        self._text_left = 10 * MAX_FILE_BYTES  # Parameters may not blow a small file up without bound.

    def job(self, given: Mapping[str, str]) -> Document:
        data = self._document.data
        self._tasks = self._mapping(data.get("tasks", {}), ("tasks",))
        numbers = {
            name: whole_number(text) if re.fullmatch(r"-?\d{1,9}", text) else text for name, text in given.items()
        }
        self._values = self._bound(data, (), numbers, (), "the job", "give it with --set NAME=VALUE")
        own = {key: value for key, value in data.items() if key not in ("tasks", "parameters")}
        self._result.data = self._copy(own, (), (), self._values) if not self._problems else None
        if self._problems:
            raise InputError(*dict.fromkeys(self._problems))
        return self._result

    def _report(self, source: Location, message: str) -> None:
        self._problems.append(self._document.problem(source, message))

    def _mapping(self, value: Any, source: Location) -> dict[str, Any]:
        """Return a value that should be a mapping. If it is none, report that and return an empty one."""
        if not isinstance(value, dict):
            self._report(source, f"{source[-1]}: expected keys and values here, such as {{key: value}}")
        return value if isinstance(value, dict) else {}

    def _bound(
        self, owner: _Values, source: Location, given: _Values, call: Location, who: str, remedy: str
    ) -> _Values:
        """Return the parameters of the job or of a task, with the given values in place of the defaults.

        A parameter whose default is left empty must be given. `who` and `remedy` go into that error.
        """
        declared = self._mapping(owner.get("parameters", {}), (*source, "parameters"))
        for name in given.keys() - declared.keys():
            self._report(call, f"{who} has no parameter '{name}'; {suggest(name, declared)}")
        for name in sorted(declared.keys() - given.keys()):
            if declared[name] is None:
                self._report(call or (*source, "parameters", name), f"{who} needs a value for '{name}'; {remedy}")
        return {**declared, **given}

    def _copy(self, value: Any, source: Location, target: Location, values: _Values | None) -> Any:
        """Return a value with parameters put in, and with its sub-tasks and loops written out.

        With no `values`, this is itself a parameter's value, which is copied as it is.
        """
        lines = self._result.lines
        lines[target] = self._document.lines.get(source) or lines.get(target[:-1], 1)
        if len(lines) > MAX_VALUES or len(target) > MAX_DEPTH or self._text_left < 0:
            limits = f"{MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise InputError(self._document.problem(source, f"written out, the job is over {limits}; split it"))
        if isinstance(value, list):
            return [self._copy(item, (*source, i), (*target, i), values) for i, item in enumerate(value)]
        if not isinstance(value, dict):
            return self._text(value, source, target, values) if isinstance(value, str) and values is not None else value
        written_out: dict[str, Any] = {}
        is_list_item = bool(target) and isinstance(target[-1], int)
        if values is not None and is_list_item:
            if "do" in value:
                written_out = self._call(value, source, target, values)
                value = _without(value, "do", "with")
            elif isinstance(value.get("repeat"), dict) and "for" in value["repeat"]:
                written_out = self._loop(value["repeat"], (*source, "repeat"), target, values)
                value = _without(value, "repeat")
        if written_out.keys() & value.keys():
            self._report(source, "this step is a sub-task or a loop already; remove 'sequence'")
        return {
            key: self._copy(item, (*source, key), (*target, key), values) for key, item in value.items()
        } | written_out

    def _text(self, text: str, source: Location, target: Location, values: _Values) -> Any:
        """Return text with each `$name` replaced by its value."""
        for name in (use[1] or use[2] for use in _USE.finditer(text)):
            if name not in values:
                self._report(
                    source, f"no parameter '{name}'; {suggest(name, values)} (write ${{name}} before more letters)"
                )
                return text
        if whole := _USE.fullmatch(text):  # It keeps its type, so it may be a count, a list or a pose.
            return self._copy(values[whole[1] or whole[2]], source, target, None)

        def value_of(use: re.Match[str]) -> str:
            value = values[use[1] or use[2]]
            if isinstance(value, list | dict):
                self._report(
                    source, f"{use[0]} is a list or has keys, so it must stand alone; remove the text round it"
                )
                return ""
            self._text_left -= len(str(value))
            return str(value) if self._text_left >= 0 else ""

        return _USE.sub(value_of, text)

    def _call(self, step: _Values, source: Location, target: Location, values: _Values) -> dict[str, Any]:
        """Return the `sequence` that a `do` step stands for."""
        name = self._copy(step["do"], (*source, "do"), (*target, "do"), values)
        if not isinstance(name, str) or name not in self._tasks:
            self._report((*source, "do"), f"no task '{name}'; {suggest(str(name), self._tasks)}")
            return {}
        if name in self._calls:
            self._report((*source, "do"), f"task '{name}' would call itself without end; use 'repeat'")
            return {}
        task = self._mapping(self._tasks[name], ("tasks", name))
        for key in task.keys() - {"parameters", "steps"}:
            self._report(("tasks", name, key), f"unknown key '{key}'; {suggest(key, ('parameters', 'steps'))}")
        given = self._mapping(
            self._copy(step.get("with", {}), (*source, "with"), (*target, "with"), values), (*source, "with")
        )
        own = self._bound(task, ("tasks", name), given, source, f"task '{name}'", "add it to 'with'")
        self._calls.append(name)
        steps = self._copy(
            task.get("steps", []), ("tasks", name, "steps"), (*target, "sequence"), {**self._values, **own}
        )
        self._calls.pop()
        return {"sequence": steps}

    def _loop(self, loop: _Values, source: Location, target: Location, values: _Values) -> dict[str, Any]:
        """Return the `sequence` that a `repeat` with `for` stands for."""
        lists = self._mapping(self._copy(loop["for"], (*source, "for"), (*target, "for"), values), (*source, "for"))
        for name, items in lists.items():
            if isinstance(items, str) and (bounds := _RANGE.fullmatch(items)):
                lists[name] = _numbers_between(bounds[1], bounds[2])
        counts = {len(items) if isinstance(items, list) else 0 for items in lists.values()}
        if len(counts) != 1 or 0 in counts:
            self._report((*source, "for"), "give each name a list, or a rising range such as 1..10, all of one length")
        elif loop.keys() != {"for", "steps"} or not isinstance(loop["steps"], list) or not loop["steps"]:
            self._report(source, "'for' goes with a list of 'steps', and nothing else")
        else:
            steps: list[Any] = []
            for row in zip(*lists.values(), strict=True):
                own = {**values, **dict(zip(lists, row, strict=True))}
                for index, step in enumerate(loop["steps"]):
                    steps.append(self._copy(step, (*source, "steps", index), (*target, "sequence", len(steps)), own))
            self._result.lines[(*target, "sequence")] = self._result.lines[target]
            return {"sequence": steps}
        return {}


def _numbers_between(first: str, last: str) -> list[int]:
    """Return the numbers of a range. If its first has leading zeros, all have that many digits."""
    digits = len(first) if first.startswith("0") else 1
    # One past the limit on values is enough to have the job refused.
    numbers = range(int(first), int(last) + 1)[: MAX_VALUES + 1]
    return [whole_number(str(number).zfill(digits)) for number in numbers]


def _without(mapping: _Values, *keys: str) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if key not in keys}
