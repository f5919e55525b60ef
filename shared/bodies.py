"""The slot messages as plain data, for the paths where a model would cost as much as a decision.

Each has the fields of its model in `messages`.
"""

from typing import NotRequired, TypedDict

from shared.messages import Measurement, Outcome


class AssignmentBody(TypedDict):
    ue: str
    station: str
    beam: int
    rate: float
    rate_index: int


class AnswerBody(TypedDict):
    slot: int
    phase: str
    unserved: list[str]
    assignments: list[AssignmentBody]


class ResultBody(TypedDict):
    ue: str
    outcome: NotRequired[Outcome]
    acks: NotRequired[int]
    nacks: NotRequired[int]
    dtx: NotRequired[int]
    beam: NotRequired[int]
    rate_index: NotRequired[int]


class FeedbackBody(TypedDict):
    slot: int
    station: str
    results: list[ResultBody]
    measurements: NotRequired[list[Measurement]]


class ReceiptBody(TypedDict):
    accepted: int
    duplicates: int
    next: NotRequired[AnswerBody]


class PresentBody(TypedDict):
    """Answers a Pulse."""

    present_slot: int
    valid_ms: float
