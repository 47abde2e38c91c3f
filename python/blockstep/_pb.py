"""The messages and enum values of blockstep.v1, under their own names. _pb.pyi gives their types.

They are built from descriptors, which every protobuf runtime reads, in a pool of our own, so that they cannot clash
with code that a user generates from the same files.
"""

from __future__ import annotations

import base64

from google.protobuf import descriptor_pb2, descriptor_pool, message, message_factory

from ._descriptors import FILES

Message = message.Message
_pool = descriptor_pool.DescriptorPool()


def enum_name(enum: str, number: int) -> str:
    """Return a value's name in lower case, without its enum's prefix: "running" for JOB_STATE_RUNNING."""
    values = _pool.FindEnumTypeByName(f"blockstep.v1.{enum}").values_by_number
    prefix = values[0].name.removesuffix("UNSPECIFIED")
    return str(values.get(number, values[0]).name.removeprefix(prefix).lower())


def _define() -> None:
    # protobuf 4.22 replaced the factory's method by a function.
    make_class = getattr(message_factory, "GetMessageClass", None) or message_factory.MessageFactory(_pool).GetPrototype
    for encoded in map(base64.b64decode, FILES):
        _pool.AddSerializedFile(encoded)
        file = _pool.FindFileByName(descriptor_pb2.FileDescriptorProto.FromString(encoded).name)
        for name, descriptor in file.message_types_by_name.items():
            globals()[name] = make_class(descriptor)
            globals()[name].__module__ = __name__  # where pickle looks for it
        for enum in file.enum_types_by_name.values():
            globals().update({value.name: value.number for value in enum.values})


_define()
