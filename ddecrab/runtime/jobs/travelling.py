"""What a dataclass takes with it to a worker."""

from dataclasses import fields
from typing import Any


class Travelling:
    """Only its fields are sent and hashed. Each worker makes again whatever it has cached."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def identity(self) -> Any:
        return self.__getstate__()
