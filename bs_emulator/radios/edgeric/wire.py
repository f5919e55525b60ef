"""EdgeRIC's messages: the fields that we use, by their numbers on the wire."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, message_factory
from google.protobuf.message import DecodeError

_Field = descriptor_pb2.FieldDescriptorProto
# A field is a uint32 unless it names a type; [] marks a repeated one.
_SCHEMA = {
    "Mac": {
        1: "cqi", 3: "waiting", 5: "granted", 7: "acks", 8: "nacks", 11: "mcs", 13: "blocks",
        22: "acked",
    },
    "Ue": {1: "rnti", 2: "mac Mac"},
    "Metrics": {1: "tti", 3: "ues Ue[]"},
    "UeMcs": {1: "rnti", 2: "mcs"},
    "McsCommand": {2: "tti", 3: "ues UeMcs[]"},
    "UeWeight": {1: "rnti", 2: "weight float"},
    "WeightCommand": {2: "tti", 3: "ues UeWeight[]"},
}  # fmt: skip
_SCALARS = {"": _Field.TYPE_UINT32, "float": _Field.TYPE_FLOAT}


def _message_classes() -> dict[str, Any]:
    """They are built here, since protoc's output suits only some versions of the library."""
    file = descriptor_pb2.FileDescriptorProto(name="edgeric.proto", syntax="proto3")
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for number, text in fields.items():
            name, _, kind = text.partition(" ")
            label = _Field.LABEL_REPEATED if kind.endswith("[]") else _Field.LABEL_OPTIONAL
            field = message.field.add(name=name, number=number, label=label)
            field.type = _SCALARS.get(kind, _Field.TYPE_MESSAGE)
            if kind not in _SCALARS:
                field.type_name = "." + kind.removesuffix("[]")
    return dict(message_factory.GetMessages([file]))


_MESSAGES = _message_classes()


class Mac(NamedTuple):
    """Describes one UE in one TTI. `waiting`, `granted` and `acked` are bytes."""

    waiting: int = 0
    granted: int = 0
    acks: int = 0
    nacks: int = 0
    mcs: int = 0
    blocks: int = 0
    acked: int = 0
    cqi: int = 0


class Frame(NamedTuple):
    tti: int
    ues: dict[int, Mac]  # by RNTI


class Command(NamedTuple):
    """The mappings are by RNTI."""

    tti: int
    mcs: Mapping[int, int]
    weights: Mapping[int, float]


def read_frame(data: bytes) -> Frame | None:
    """Returns None if it is no frame."""
    try:
        metrics = _MESSAGES["Metrics"].FromString(data)
    except DecodeError:
        return None
    macs = ((ue.rnti, ue.mac) for ue in metrics.ues if ue.rnti)
    ues = {
        rnti: Mac(m.waiting, m.granted, m.acks, m.nacks, m.mcs, m.blocks, m.acked, min(m.cqi, 15))
        for rnti, m in macs
    }
    return Frame(metrics.tti, ues)


def write_command(command: Command) -> tuple[bytes, bytes]:
    """Returns the messages for the MCS socket, and for the weights'."""
    mcs, weights = (_MESSAGES[name](tti=command.tti) for name in ("McsCommand", "WeightCommand"))
    for rnti, index in command.mcs.items():
        mcs.ues.add(rnti=rnti, mcs=index)
    for rnti, weight in command.weights.items():
        weights.ues.add(rnti=rnti, weight=weight)
    return mcs.SerializeToString(), weights.SerializeToString()
