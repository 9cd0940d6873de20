"""Writes a file so that a crash leaves the old content or the new, never a part."""

import os
import shutil
from pathlib import Path
from tempfile import NamedTemporaryFile


def replace_file(path: Path, data: bytes, *, private: bool = False) -> None:
    """Write a file atomically, or raise `OSError`.

    A new file is private to its owner. An existing one keeps its permissions unless `private` is set, and a
    link stays a link.
    """
    path, draft = path.resolve(), None
    try:
        with NamedTemporaryFile(dir=path.parent, prefix=".", suffix=".tmp", delete=False) as file:
            draft = Path(file.name)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists() and not private:
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError:
        if draft:
            draft.unlink(missing_ok=True)
        raise
