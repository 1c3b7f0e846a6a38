"""Describe the routes in OpenAPI. They read their own bodies and write their own JSON, so FastAPI can't infer it."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from lagwatch.record import MAX_LOADS

from .. import wire
from ..readers import MAX_MAGNITUDE, MAX_SEQ
from .errors import MEDIA_TYPE

Json = dict[str, Any]

_SHAPES: dict[type[BaseModel], None] = {}
"""Those that any route points at, in order."""
TEXT = {"type": "string"}


def ref(shape: type[BaseModel]) -> Json:
    """Point at a shape's schema."""
    _SHAPES[shape] = None
    return {"$ref": f"#/components/schemas/{shape.__name__}"}


def parameter(name: str, description: str, schema: Json = TEXT, place: str = "query") -> Json:
    """Describe a parameter."""
    return {"name": name, "in": place, "required": place == "path", "description": description, "schema": schema}


def reply(description: str, shape: type[BaseModel] | None = None, **media: Json) -> Json:
    """Describe a response: JSON of a shape, or text of the subtypes named by keyword."""
    content = {f"text/{subtype.replace('_', '-')}": {"schema": schema} for subtype, schema in media.items()}
    if shape:
        content = {"application/json": {"schema": ref(shape)}} | content
    return {"description": description} | ({"content": content} if content else {})


def described(
    responses: dict[int, Json], *parameters: Json, body: dict[str, Json] | None = None, needs_body: bool = False
) -> Json:
    """Make a route's `openapi_extra`."""
    extra: Json = {"x-responses": {str(code): response for code, response in responses.items()}}
    if parameters:
        extra["parameters"] = list(parameters)
    if body:
        extra["requestBody"] = {"required": needs_body, "content": {key: {"schema": body[key]} for key in body}}
    return extra


ID = parameter("id", "The session's name.", {"type": "string", "pattern": f"^{wire.SESSION_ID}$"}, "path")
TRACE = parameter("trace", "Add the estimate after each sample.", {"type": "boolean", "default": False})
TABLE = (
    parameter("u", "A table's input column: a name, or a number from 1."),
    parameter("y", "Its output column."),
    parameter("t", "Its column of stamps, or `none`."),
    parameter("seq", "Its column of sample numbers, or `none`."),
    parameter("setpoint", "Its column of the loop's setpoint, or `none`."),
    parameter("manual", "Its column of the loop's mode, or `none`."),
    parameter("load", "A column of a measured disturbance or another input. It may be given up to 8 times."),
    parameter("run", "Its column that tells experiments apart, or `none`."),
    parameter("decimal", "Its decimal mark.", {"type": "string", "enum": ["point", "comma"]}),
    parameter("date_order", "The order within its dates.", {"type": "string", "enum": ["dmy", "mdy", "ymd"]}),
    parameter("encoding", "Its character set."),
    parameter("sheet", "A workbook's sheet: a name, or a number from 1."),
    parameter(
        "between", "What y is between its values.", {"type": "string", "enum": ["interpolate", "hold", "missing"]}
    ),
    parameter("quality", "Whether to heed its quality flags.", {"type": "string", "enum": ["use", "ignore"]}),
    parameter("time_zone", "The zone of stamps that name none, such as Europe/Berlin."),
    parameter("missing", "A word or a number that stands for a missing value. It may be given more than once."),
)

_VALUE = {"type": ["number", "null"], "minimum": -MAX_MAGNITUDE, "maximum": MAX_MAGNITUDE}
_STAMP = {"anyOf": [{"type": "number"}, {"type": "string", "format": "date-time"}]}
_MODE = {"type": ["boolean", "integer", "string", "null"], "examples": [True, 0, "AUTO", "MAN"]}
_SEQ = {"type": "integer", "minimum": -MAX_SEQ, "maximum": MAX_SEQ}


def _list(item: Json) -> Json:
    return {"type": "array", "items": item}


def _samples(title: str, value: Json, stamp: Json, seq: Json, mode: Json) -> Json:
    nothing = {"type": "null"}
    fields: Json = {"u": value, "y": value, "t": {"anyOf": [stamp, nothing]}, "seq": {"anyOf": [seq, nothing]}}
    level = {"anyOf": [value, _VALUE]}  # one value stands for every sample
    loads = {"type": ["object", "null"], "additionalProperties": level, "maxProperties": MAX_LOADS}
    fields |= {"setpoint": level, "manual": {"anyOf": [mode, _MODE]}, "loads": loads}
    return {
        "title": title,
        "type": "object",
        "properties": fields,
        "required": ["y"],
        "additionalProperties": False,
    }


_SAMPLE = _samples("Sample", _VALUE, _STAMP, _SEQ, _MODE)
SAMPLES = {
    "anyOf": [
        _SAMPLE,
        _samples("Columns", _list(_VALUE), _list(_STAMP), {"anyOf": [_SEQ, _list(_SEQ)]}, _list(_MODE)),
        _list(_SAMPLE),
    ],
    "examples": [{"u": 1.0, "y": 0.3}, {"u": [1, -1], "y": [0.3, 0.1], "seq": 40}],
}
_LEVEL = {"anyOf": [_VALUE, {"type": "boolean"}]}
READINGS = _list(
    {
        "title": "Reading",
        "type": "object",
        "properties": {
            "signal": {"type": "string", "minLength": 1, "maxLength": wire.LONGEST_NAME},
            "t": {"anyOf": [_STAMP, _list(_STAMP)]},
            "value": {"anyOf": [_LEVEL, _list(_LEVEL)]},
            "standing": {"type": "boolean", "description": "The value was set at some unknown time up to `t`."},
        },
        "required": ["signal", "t", "value"],
        "additionalProperties": False,
    }
) | {"examples": [[{"signal": "FIC101.PV", "t": 1767225600.0, "value": 51.2}]]}


def install(app: FastAPI, secured: bool) -> None:
    """Complete an application's schema when it is first asked for."""
    infer = app.openapi

    def complete() -> Json:
        if app.openapi_schema is None:
            _complete(infer(), secured)
        assert app.openapi_schema is not None
        return app.openapi_schema

    app.openapi = complete  # type: ignore[method-assign]


def _complete(document: Json, secured: bool) -> None:
    problem = {"content": {MEDIA_TYPE: {"schema": ref(wire.ProblemDetails)}}}
    shapes = [(shape, "validation") for shape in _SHAPES]
    _, found = models_json_schema(shapes, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]
    document["components"] = {"schemas": found["$defs"]}
    if secured:
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["responses"] = operation.pop("x-responses") | {
                "4XX": {"description": "The request was refused, and changed nothing."} | problem,
                "5XX": {"description": "The store is unavailable (503) or full (507)."} | problem,
            }
            if secured and path not in ("/healthz", "/readyz", "/ping"):
                operation["security"] = [{"token": []}]
