"""Describes the bodies that the routes parse themselves. The examples work in the order shown."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from shared.messages import AssignRequest, Feedback, Problem
from shared.network import Network, NetworkChange
from shared.runs import NewRun
from shared.ues import UeChanges

_REF = "#/components/schemas/{model}"
_EXAMPLES: dict[type[BaseModel], dict[str, Any]] = {
    Network: {
        "stations": [{"id": "bs1", "beams": 120}],
        "ues": ["ue1"],
        "rates": [6, 8, 12],
        "target": 8,
    },
    NetworkChange: {"target": 8},
    AssignRequest: {"slot": 1, "station": "bs1"},
    Feedback: {"slot": 1, "station": "bs1", "results": [{"ue": "ue1", "outcome": "ack"}]},
    UeChanges: {"ues": [{"id": "ue2", "join": True, "allowed": {"bs1": [4, 5, 6]}}]},
    NewRun: {"label": "second try", "seed": 2},
}
REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "Refused; nothing was changed."},
    503: {"model": Problem, "description": "Not now; send the same request again."},
}


def body_of(model: type[BaseModel]) -> dict[str, Any]:
    media = {"schema": {"$ref": _REF.format(model=model.__name__)}, "example": _EXAMPLES[model]}
    required = any(field.is_required() for field in model.model_fields.values())
    return {"requestBody": {"required": required, "content": {"application/json": media}}}


def complete_description(app: FastAPI) -> None:
    generate = app.openapi

    def describe() -> dict[str, Any]:
        description = generate()
        _, bodies = models_json_schema([(m, "validation") for m in _EXAMPLES], ref_template=_REF)
        description["components"]["schemas"] |= bodies["$defs"]
        description["components"]["securitySchemes"] = {
            "token": {"type": "http", "scheme": "bearer"}
        }
        description["security"] = [{}, {"token": []}]
        return description

    app.openapi = describe  # type: ignore[method-assign]
