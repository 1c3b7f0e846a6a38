"""The base of every result, and the warning that they share. `results` offers both."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class Result(BaseModel):
    """A frozen record. Its fields can be read as attributes or, as in the service's JSON, by key."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    def __getitem__(self, key: str) -> Any:
        if key not in type(self).model_fields:
            raise KeyError(key)
        return getattr(self, key)


class StatusWarning(Result):
    """Something about the data that the user should know."""

    code: str
    blocking: bool
    """A blocking warning holds `converged` back."""
    detail: str
    """What is wrong, and what to do."""
    suggestion: dict[str, int | float | str] | None = None
    """Settings to try instead, where the data point to some."""
