"""Events as they are stored: a MessagePack list of [name, *fields]."""

import msgspec
from pydantic_core import to_jsonable_python

from controller.ledger.events import Event
from shared.bodies import as_model

encode = msgspec.msgpack.Encoder(enc_hook=to_jsonable_python).encode
decode = msgspec.msgpack.Decoder(list[Event], dec_hook=as_model).decode
