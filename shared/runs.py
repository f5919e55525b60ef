"""The messages of /runs. A run is a stretch of slots under one network and one version."""

from typing import Annotated

from pydantic import BaseModel, Field

from shared.messages import OptionalId
from shared.network import Id, Message, PolicyName, Seed, Value
from shared.spellings import AbsentIfEmpty, DefaultIfEmpty


class NewRun(Message):
    """What is left out stays as it is."""

    label: OptionalId = Field(default=None, description="Repeats of one experiment may share it.")
    seed: Annotated[Seed | None, AbsentIfEmpty] = None
    policy: Annotated[PolicyName | None, AbsentIfEmpty] = None
    parameters: Annotated[dict[Id, Value] | None, AbsentIfEmpty] = Field(
        default=None, description="Those of the policy that differ from its defaults."
    )
    keep_learning: Annotated[bool, Field(strict=True), DefaultIfEmpty] = Field(
        default=False, description="Go on from what was learned, and not from nothing."
    )


class RunInfo(BaseModel):
    run: int = Field(default=1, description="Runs are numbered from 1 within a state folder.")
    label: str = "run"
    first_slot: int = 1
    policy: str = ""
    seed: int = 0
    parameters: dict[str, Value] = Field(default={}, description="Defaults included.")
    kept_learning: bool = Field(default=False, description="It began with what was learned.")
    version: str = Field(default="", description="Of satcts, with a digest of the policies' code.")
