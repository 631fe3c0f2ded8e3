"""From a YAML file to a checked Pipeline."""

from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from climvar.core.errors import InputError
from climvar.core.yaml_limits import require_within_limits
from climvar.ingest.tables.text import read_text
from climvar.pipeline.config.schema import Pipeline
from climvar.pipeline.config.sections import KeyPath, as_input_error, normal_key

_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"


def read_pipeline(file: Path) -> Pipeline:
    """Read and check a pipeline file. An error names the line."""
    # Text pasted from a web page or a word processor is indented with no-break spaces.
    text = "\n".join(line.rstrip(" \t") for line in read_text(file).replace("\u00a0", " ").split("\n"))
    document = _Document(file)
    try:
        require_within_limits(text, file)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise _not_yaml(file, error) from error
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{file} is not a pipeline: it has no keys. Start it with 'data:' and your files.")
    try:
        return Pipeline.model_validate(document.to_python(root, ())).read_from(file)
    except ValidationError as error:
        raise as_input_error(error, document.place) from None


def _not_yaml(file: Path, error: yaml.YAMLError) -> InputError:
    mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or str(error)
    remedy = "Check the indentation and brackets, and put quotes round text with ':', '*' or '#' in it."
    if "'\\t'" in problem:
        problem, remedy = "it has a tab", "Use spaces."
    line = f", line {mark.line + 1}," if mark else ""
    return InputError(f"{file}{line} is not valid YAML: {problem.splitlines()[0]}. {remedy}")


class _Document:
    """YAML nodes as lists, dicts and text, with the line of each.

    The schema decides what is a number or a boolean. YAML's own guesses would turn version 4.10
    into 4.1 and a region called NO into False.
    """

    def __init__(self, file: Path) -> None:
        self._file = file
        self._lines: dict[KeyPath, int] = {}

    def to_python(self, node: yaml.Node, where: KeyPath) -> Any:
        self._lines.setdefault(_normal_path(where), node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, where)
        if isinstance(node, yaml.SequenceNode):
            return [self.to_python(item, (*where, i)) for i, item in enumerate(node.value)]
        return None if node.tag == _NULL else node.value.strip()

    def _mapping(self, node: yaml.MappingNode, where: KeyPath) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value in node.value:
            line = key_node.start_mark.line + 1
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{self._file}, line {line}: A key must be a name. Check the brackets.")
            key = key_node.value.strip()
            if key_node.tag == _MERGE:
                for other in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    shared = self.to_python(other, where)
                    if not isinstance(shared, dict):
                        raise InputError(f"{self._file}, line {line}: '<<' takes keys with values.")
                    merged = shared | merged
                continue
            self._lines[_normal_path((*where, key))] = line
            if key in own:
                raise InputError(f"{self.place((*where, key))}: The key {key!r} is given twice. Keep one.")
            own[key] = self.to_python(value, (*where, key))
        return merged | own

    def place(self, where: KeyPath) -> str:
        """The file, the nearest known line and the keys that lead to a value."""
        known = next(
            path for n in range(len(where), -1, -1) if (path := _normal_path(where[:n])) in self._lines
        )
        keys = ".".join(key for key in where if isinstance(key, str) and "[" not in key)
        line = f", line {self._lines[known]}" if known else ""
        return f"{self._file}{line}" + (f" ({keys})" if keys else "")


def _normal_path(where: KeyPath) -> KeyPath:
    return tuple(normal_key(key) if isinstance(key, str) else key for key in where)
