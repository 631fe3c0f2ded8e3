"""Python and NumPy values as JSON text with a checksum, for the NetCDF attributes of a fit file."""

import base64
import json
import zlib
from typing import Any

import numpy as np


def encode(name: str, value: Any) -> dict[str, str]:
    """The attribute `name` and its checksum. Types are kept where JSON can be made to; others become their str().

    >>> decode(encode("record", {"seed": None, "how": {"pre": ("sum", False)}}), "record", checked=True)
    {'seed': None, 'how': {'pre': ('sum', False)}}
    """
    text = json.dumps(_tagged(value))
    return {name: text, f"{name}_crc32": _checksum(text)}


def decode(attrs: dict[Any, Any], name: str, checked: bool) -> Any:
    """The value of the attribute `name`. If it is to be `checked`, raise ValueError unless its checksum agrees."""
    if checked and attrs[f"{name}_crc32"] != _checksum(attrs[name]):
        raise ValueError(f"the checksum of {name} differs")
    return json.loads(attrs[name], object_hook=_untagged)


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _tagged(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind not in "biufMm":
            return _tagged(value.tolist())
        content = base64.b64encode(value.tobytes()).decode()
        return {"$array": [value.dtype.str, value.shape, content]}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _tagged(item) for key, item in value.items()}
        return {"$pairs": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [_tagged(item) for item in value]
        return items if isinstance(value, list) else {"$tuple": items}
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _untagged(value: dict[str, Any]) -> Any:
    if "$array" in value:
        dtype, shape, content = value["$array"]
        return np.frombuffer(base64.b64decode(content), dtype).reshape(shape).copy()[()]
    if "$pairs" in value:
        return dict(value["$pairs"])
    return tuple(value["$tuple"]) if "$tuple" in value else value
