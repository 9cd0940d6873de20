"""Where the index of a corpus is kept. Its name carries its format, so it is never migrated."""

import hashlib
import os
import shutil
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Location:
    folder: Path

    @classmethod
    def of(cls, root: Path, home: Path) -> "Location":
        return cls(home / "cache" / f"corpus-v2-{hashlib.sha256(bytes(root.resolve())).hexdigest()[:16]}")

    @property
    def store(self) -> Path:
        return self.folder / "documents.db"

    @property
    def terms(self) -> Path:
        return self.folder / "terms"

    @property
    def lock(self) -> Path:
        return self.folder / "writer.lock"

    def stamp(self) -> object:
        """It changes when another process has written the index, or something has damaged it."""
        try:
            with os.scandir(self.terms) as listing:
                files: list[Path | os.DirEntry[str]] = [
                    self.store,
                    *(each for each in listing if not each.name.startswith(".")),
                ]
                return {(each.name, (status := each.stat()).st_size, status.st_mtime_ns) for each in files}
        except OSError:
            return None

    def prepare(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        for outdated in self.folder.parent.glob(self.folder.name.replace("-v2-", "-v1-") + ".db*"):
            outdated.unlink(missing_ok=True)

    def discard_the_terms(self) -> None:
        shutil.rmtree(self.terms, ignore_errors=True)

    def discard(self) -> None:
        self.discard_the_terms()
        for path in self.folder.glob(f"{self.store.name}*"):
            path.unlink()
