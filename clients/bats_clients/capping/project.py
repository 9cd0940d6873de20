"""The project that a run belongs to."""

from contextlib import suppress
from pathlib import Path


def project_of(folder: Path) -> str:
    """Return the repository that holds the folder, or else the folder. A worktree counts as its parent."""
    for each in (folder, *folder.parents):
        with suppress(OSError):
            if (each / ".git").exists():
                return str(_main_repository(each))
    return str(folder)


def _main_repository(root: Path) -> Path:
    with suppress(OSError, ValueError):
        own = root / (root / ".git").read_text(encoding="utf-8").removeprefix("gitdir:").strip()
        common = (own / (own / "commondir").read_text(encoding="utf-8").strip()).resolve()
        return common.parent if common.name == ".git" else common
    return root
