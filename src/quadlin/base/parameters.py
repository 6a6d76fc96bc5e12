"""Parameters steer speed, and never correctness. Each component declares its own `ParameterSet`."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeVar, dataclass_transform

from quadlin.base.errors import check_amount, check_count


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True)
class ParameterSet:
    """A subclass is a frozen dataclass, with a default and a comment for each field. None is negative."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type in (int, float):
                name, value = f"{type(self).__name__}.{field.name}", getattr(self, field.name)
                check_count(name, value, 0) if field.type is int else check_amount(name, value)


S = TypeVar("S", bound=ParameterSet)


class Parameters:
    """The parameter sets of one solve, by class. Those that are not given come from `defaults`."""

    defaults: ClassVar[dict[type, Any]] = {}

    def __init__(self, *sets: ParameterSet) -> None:
        self.sets: dict[type, Any] = {type(given): given for given in sets}

    def __getitem__(self, kind: type[S]) -> S:
        found: S = self.sets.get(kind) or self.defaults.get(kind) or self.defaults.setdefault(kind, kind())
        return found
