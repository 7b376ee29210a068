"""Recognise a sampler's checkpoint."""

import os

from lmkit.errors import DataError
from lmkit.storage.container import Container
from lmkit.storage.kinds import CHECKPOINT_KIND, Kind, identify
from lmkit.storage.streams import open_stream


def unfit_checkpoint(path: str, cause: str) -> DataError:
    return DataError(f"{path}: {cause}; name another checkpoint, or delete this file to start anew")


def open_checkpoint(path: str) -> Container | None:
    """Return a sampler's checkpoint, if there is one. An empty file, as mktemp makes it, is none."""
    if not os.path.exists(path) or not os.path.getsize(path):
        return None
    with open_stream(path) as stream:
        container = Container.read(stream) if identify(stream.head()) is Kind.LMKIT else None
    if container is None or container.kind != CHECKPOINT_KIND:
        raise unfit_checkpoint(path, "this is not a checkpoint")
    return container
