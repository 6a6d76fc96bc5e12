"""Nested plain data as one line of JSON and the bytes of its arrays. Reading it runs no code."""

import json
import math
from dataclasses import is_dataclass
from fractions import Fraction
from typing import IO, Any

import numpy as np


def dump(data: Any, stream: IO[bytes]) -> None:
    """A NamedTuple or dataclass comes back as a dict. An array that several parts share is stored once."""
    arrays: dict[int, tuple[int, Any]] = {}

    def plain(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return {"$array": arrays.setdefault(id(part), (len(arrays), part))[0]}
        if isinstance(part, np.generic):
            return part.item()
        if isinstance(part, Fraction):
            return {"$fraction": part.as_integer_ratio()}
        if hasattr(part, "_asdict"):
            return plain(part._asdict())
        if is_dataclass(part):
            return plain(vars(part))
        if isinstance(part, dict):
            return {name: plain(value) for name, value in part.items()}
        if isinstance(part, list | tuple):
            return list(map(plain, part)) if isinstance(part, list) else {"$tuple": list(map(plain, part))}
        return part

    line = json.dumps(plain(data))
    layout = [(array.dtype.str, array.shape) for _, array in arrays.values()]
    stream.write(json.dumps(layout).encode() + b"\n")
    for _, array in arrays.values():
        stream.write(array.tobytes())
    stream.write(line.encode() + b"\n")


def load(stream: IO[bytes], end: int) -> Any:
    """No array may reach past the place `end` of the stream."""
    arrays = []
    for kind, shape in json.loads(stream.readline()):
        if not 0 <= (size := np.dtype(kind).itemsize * math.prod(map(int, shape))) <= end - stream.tell():
            raise ValueError("an array is longer than the file")
        array = np.frombuffer(stream.read(size), kind).reshape(shape)
        arrays.append(array.astype(array.dtype.newbyteorder("=")))  # a copy, as kernels take writable ones

    def restored(part: dict[str, Any]) -> Any:
        match part:
            case {"$array": number}:
                return arrays[number]
            case {"$fraction": pair}:
                return Fraction(*pair)
            case {"$tuple": items}:
                return tuple(items)
        return part

    return json.loads(stream.readline(), object_hook=restored)
