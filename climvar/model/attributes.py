"""Python values as JSON text that keeps their types, since NetCDF attributes cannot hold most of them."""

import base64
import json
from typing import Any

import numpy as np


def dumps(value: Any) -> str:
    """Text that `loads` turns back into the value. What has no plain form is kept as its str().

    >>> loads(dumps({"seed": None, "how": {"pre": ("sum", False)}}))
    {'seed': None, 'how': {'pre': ('sum', False)}}
    """
    return json.dumps(_tagged(value))


def loads(text: str) -> Any:
    return json.loads(text, object_hook=_untagged)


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
