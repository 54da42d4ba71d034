"""Writes out a job's parameters, sub-tasks and `for` loops. Only text is put in place; nothing is evaluated."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from tasks.core.errors import InputError, Problem, suggest
from tasks.loading.documents import MAX_FILE_BYTES, Document
from tasks.loading.yaml_text import MAX_DEPTH, MAX_VALUES, Location

_Values: TypeAlias = Mapping[str, Any]
_USE = re.compile(r"\$(?:\{(\w+)\}|(\w+))", re.ASCII)
_RANGE = re.compile(r"(\d{1,9})\s*\.\.\s*(\d{1,9})", re.ASCII)


def expanded(document: Document, given: Mapping[str, str]) -> Document:
    """Return the job as if it had been written out in full. Each value keeps the line that it came from."""
    return _Expansion(document).job(given) if isinstance(document.data, dict) else document


class _Expansion:
    def __init__(self, source: Document) -> None:
        self._source = source
        self._result = Document(source.file)
        self._problems: list[Problem] = []
        self._values: _Values = {}
        self._tasks: _Values = {}
        self._calls: list[str] = []
        self._text_left = 10 * MAX_FILE_BYTES

    def job(self, given: Mapping[str, str]) -> Document:
        data = self._source.data
        self._tasks = self._mapping(data.get("tasks", {}), ("tasks",))
        numbers = {name: int(text) if re.fullmatch(r"-?\d{1,9}", text) else text for name, text in given.items()}
        self._values = self._bound(data, (), numbers, (), "the job", "give it with --set NAME=VALUE")
        own = {key: value for key, value in data.items() if key not in ("tasks", "parameters")}
        self._result.data = self._copy(own, (), (), self._values) if not self._problems else None
        if self._problems:
            raise InputError(*dict.fromkeys(self._problems))
        return self._result

    def _report(self, at: Location, message: str) -> None:
        self._problems.append(self._source.problem(at, message))

    def _mapping(self, value: Any, at: Location) -> dict[str, Any]:
        if not isinstance(value, dict):
            self._report(at, f"{at[-1]}: expected keys and values here, such as {{key: value}}")
        return value if isinstance(value, dict) else {}

    def _bound(self, owner: _Values, at: Location, given: _Values, call: Location, who: str, remedy: str) -> _Values:
        """Return the owner's parameters. One whose default is left empty must be given."""
        declared = self._mapping(owner.get("parameters", {}), (*at, "parameters"))
        for name in given.keys() - declared.keys():
            self._report(call, f"{who} has no parameter '{name}'; {suggest(name, declared)}")
        for name in sorted(declared.keys() - given.keys()):
            if declared[name] is None:
                self._report(call or (*at, "parameters", name), f"{who} needs a value for '{name}'; {remedy}")
        return {**declared, **given}

    def _copy(self, value: Any, at: Location, to: Location, values: _Values | None) -> Any:
        """With no `values`, this is a parameter's own value, in which nothing is put in place again."""
        lines = self._result.lines
        lines[to] = self._source.lines.get(at) or lines.get(to[:-1], 1)
        if len(lines) > MAX_VALUES or len(to) > MAX_DEPTH or self._text_left < 0:
            limits = f"{MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise InputError(self._source.problem(at, f"written out, the job is over {limits}; split it"))
        if isinstance(value, list):
            return [self._copy(item, (*at, i), (*to, i), values) for i, item in enumerate(value)]
        if not isinstance(value, dict):
            return self._text(value, at, to, values) if isinstance(value, str) and values is not None else value
        written_out: dict[str, Any] = {}
        if values is not None and to and isinstance(to[-1], int):
            if "do" in value:
                value, written_out = _without(value, "do", "with"), self._call(value, at, to, values)
            elif isinstance(value.get("repeat"), dict) and "for" in value["repeat"]:
                value, written_out = _without(value, "repeat"), self._loop(value["repeat"], (*at, "repeat"), to, values)
        if written_out.keys() & value.keys():
            self._report(at, "this step is a sub-task or a loop already; remove 'sequence'")
        return {key: self._copy(item, (*at, key), (*to, key), values) for key, item in value.items()} | written_out

    def _text(self, text: str, at: Location, to: Location, values: _Values) -> Any:
        for name in (use[1] or use[2] for use in _USE.finditer(text)):
            if name not in values:
                self._report(
                    at, f"no parameter '{name}'; {suggest(name, values)} (write ${{name}} before more letters)"
                )
                return text
        if whole := _USE.fullmatch(text):  # It keeps its type, so it may be a count, a list or a pose.
            return self._copy(values[whole[1] or whole[2]], at, to, None)

        def value_of(use: re.Match[str]) -> str:
            value = values[use[1] or use[2]]
            if isinstance(value, list | dict):
                self._report(at, f"{use[0]} is a list or has keys, so it must stand alone; remove the text round it")
                return ""
            self._text_left -= len(str(value))
            return str(value) if self._text_left >= 0 else ""

        return _USE.sub(value_of, text)

    def _call(self, step: _Values, at: Location, to: Location, values: _Values) -> dict[str, Any]:
        name = self._copy(step["do"], (*at, "do"), (*to, "do"), values)
        if not isinstance(name, str) or name not in self._tasks:
            self._report((*at, "do"), f"no task '{name}'; {suggest(str(name), self._tasks)}")
            return {}
        if name in self._calls:
            self._report((*at, "do"), f"task '{name}' would call itself without end; use 'repeat'")
            return {}
        task = self._mapping(self._tasks[name], ("tasks", name))
        for key in task.keys() - {"parameters", "steps"}:
            self._report(("tasks", name, key), f"unknown key '{key}'; {suggest(key, ('parameters', 'steps'))}")
        given = self._mapping(self._copy(step.get("with", {}), (*at, "with"), (*to, "with"), values), (*at, "with"))
        own = self._bound(task, ("tasks", name), given, at, f"task '{name}'", "add it to 'with'")
        self._calls.append(name)
        steps = self._copy(task.get("steps", []), ("tasks", name, "steps"), (*to, "sequence"), {**self._values, **own})
        self._calls.pop()
        return {"sequence": steps}

    def _loop(self, loop: _Values, at: Location, to: Location, values: _Values) -> dict[str, Any]:
        lists = self._mapping(self._copy(loop["for"], (*at, "for"), (*to, "for"), values), (*at, "for"))
        for name, items in lists.items():
            if isinstance(items, str) and (bounds := _RANGE.fullmatch(items)):
                lists[name] = range(int(bounds[1]), int(bounds[2]) + 1)
        counts = {len(items) if isinstance(items, list | range) else 0 for items in lists.values()}
        if len(counts) != 1 or 0 in counts:
            self._report((*at, "for"), "give each name a list, or a range such as 1..10, all of one length")
        elif loop.keys() != {"for", "steps"} or not isinstance(loop["steps"], list) or not loop["steps"]:
            self._report(at, "'for' goes with a list of 'steps', and nothing else")
        else:
            steps: list[Any] = []
            for row in zip(*lists.values(), strict=True):
                own = {**values, **dict(zip(lists, row, strict=True))}
                for index, step in enumerate(loop["steps"]):
                    steps.append(self._copy(step, (*at, "steps", index), (*to, "sequence", len(steps)), own))
            self._result.lines[(*to, "sequence")] = self._result.lines[to]
            return {"sequence": steps}
        return {}


def _without(mapping: _Values, *keys: str) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if key not in keys}
