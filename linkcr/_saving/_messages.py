"""Warnings in a saved file: their texts, and beside those their kinds and other readings."""

from collections.abc import Sequence
from typing import Any

from linkcr._saving._archive import Part
from linkcr._utils.messages import Message, message
from linkcr._utils.warnings import Kind

_WITHHELD = "A saved message is left out here, since it may name a stratum. It is in summary.json."


def describe_messages(key: str, texts: Sequence[str]) -> dict[str, Any]:
    readings = [
        {"kind": own.kind and own.kind.name, "command": own.command, "public": own.public}
        if isinstance(own, Message)
        else None
        for own in texts
    ]
    return {key: list(map(str, texts)), f"readings_of_{key}": readings if texts else None}


def rebuild_messages(part: Part, key: str, *, has_strata: bool) -> tuple[str, ...]:
    """The first release saved the texts alone. A kind from a later release is read as none."""
    texts = part[key].texts()
    readings = part.added(f"readings_of_{key}", list)
    if readings is None:
        return tuple(message(text, text, _WITHHELD) for text in texts) if has_strata else texts
    return tuple(
        text
        if own.value is None
        else message(
            text, own["command"].text(), own["public"].text(), Kind.__members__.get(own.optional("kind", Part.text))
        )
        for text, own in zip(texts, readings, strict=True)
    )
