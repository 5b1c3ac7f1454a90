"""Whether consumers go by address or by id, where some files have both."""

from collections.abc import Sequence
from pathlib import Path

from cfo.base.errors import require
from cfo.base.settings import Config
from cfo.etl.read.loads import Load

DEFAULT = "id"


def settle_identity(config: Config, loads: Sequence[Load]) -> str:
    """The kind of id that every file has."""
    if config.identify_by:
        return config.identify_by
    only = {load.identities[0]: Path(load.path).name for load in loads if len(load.identities) == 1}
    require(
        len(only) < 2 or not any(len(load.identities) > 1 for load in loads),
        f"{only.get('email')} knows consumers only by address and {only.get('id')} only by id, so "
        "their events cannot be joined. Export both with the same kind of id, or set "
        'identify_by = "email" or "id" in cfo.toml to go on regardless.',
    )
    return next(iter(only)) if len(only) == 1 else DEFAULT
