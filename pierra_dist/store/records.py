"""JSON files that carry the store's format and a checksum of their own."""

import json
import zlib
from typing import Any

from pierra_dist.store.places import DamagedError, Place, StoreError

FORMAT = 1
_HEAD = b'{"crc32":"%08x",'
_HEAD_LENGTH = len(_HEAD % 0)


def seal(content: Any) -> bytes:
    """One JSON object, whose first member is the checksum of all the bytes that follow it."""
    rest = json.dumps({"format": FORMAT, "content": content}, allow_nan=False, separators=(",", ":")).encode()[1:]
    return _HEAD % zlib.crc32(rest) + rest


def read_record(place: Place) -> Any:
    data = place.read_required()
    if data[:_HEAD_LENGTH] != _HEAD % zlib.crc32(data[_HEAD_LENGTH:]):
        raise DamagedError(f"{place} is damaged: its checksum does not match")
    try:
        record = json.loads(data)
        if record["format"] != FORMAT:
            raise StoreError(
                f"{place} is in store format {record['format']!r:.20}, but this release reads format {FORMAT}: "
                "upgrade pierra-dist"
            )
        return record["content"]
    except (ValueError, KeyError, RecursionError):
        raise DamagedError(f"{place} is damaged: it is not a record of Pierra's") from None
