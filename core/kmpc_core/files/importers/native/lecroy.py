"""What RigolWFM leaves unread in a LeCroy descriptor: the input channel, and the segments of a sequence."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from kmpc_core.errors import InputError
from kmpc_core.files.importers.capture import Channel
from kmpc_core.settings.si_prefixes import with_unit

_INPUTS = 8  # a higher WAVE_SOURCE is a math trace or a memory


def descriptor_start(head: bytes) -> int:
    """-1 if there is none."""
    return head.find(b"WAVEDESC\0")


def as_described(channel: Channel, path: Path, head: bytes, notes: list[str]) -> Channel:
    start = descriptor_start(head)
    order, is_template_1 = "<" if head[start + 34] else ">", head.startswith(b"LECROY_1", start + 16)

    def field(kind: str, offset: int) -> int:
        return int(struct.unpack_from(order + kind, head, start + offset)[0])

    if not is_template_1:
        source = field("h", 344)
        channel = replace(channel, name=f"CH {source + 1}" if 0 <= source < _INPUTS else path.stem)
    timed = field("i", 44 if is_template_1 else 48) // 16  # each has its trigger's time and its own offset
    is_lone_segment = not is_template_1 and field("i", 140) > 0
    count = timed or (1 if is_lone_segment else field("i", 108 if is_template_1 else 144))
    if count <= 1:
        return channel
    length, rest = divmod(len(channel.t), count)
    if rest:
        raise InputError(f"it is damaged: its {len(channel.t)} samples do not make {count} equal segments")
    starts, span = np.full(count, channel.t[0]), ""
    if timed:
        place = start + field("i", 36) + field("i", 40)
        triggers = np.fromfile(path, order + "f8", 2 * count, offset=place).reshape(count, 2)
        starts, span = triggers.sum(axis=1), f", triggered over {with_unit(np.ptp(triggers[:, 0]), 's', 3)}"
    if not np.isfinite(starts).all():
        raise InputError("it is damaged: a segment has no trigger time")
    notes.append(f"it is a sequence of {count} segments{span}; each is a recording of its own")
    t = (starts[:, None] + (channel.t[:length] - channel.t[0])).ravel()
    return replace(channel, t=t, segment_starts=tuple(range(length, len(t), length)))
