"""Lists the files of a corpus, and says what is left out of it and why."""

import os
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from bats_server.corpus.exclusions import Reason, is_dependency, is_secret
from bats_server.corpus.files import File
from bats_server.corpus.gitignore import GitIgnore, Glob
from bats_server.net.retries import ServiceError
from bats_server.settings import Settings

_NAMES_SHOWN = 5


class LeftOut(NamedTuple):
    """A file or folder that is not part of the corpus, and why."""

    name: str
    """Its path within the corpus. A folder's ends with a slash."""
    reason: Reason


class Listing(NamedTuple):
    """The result of a scan: the files of the corpus, and what was left out."""

    files: dict[str, File]
    """The files by name. A folder that cannot be opened is listed like a file, so that it is reported."""
    left_out: list[LeftOut]

    def describe_what_is_left_out(self) -> list[str]:
        names = defaultdict(list)
        for each in self.left_out:
            names[each.reason].append(each.name)
        lines = []
        for reason in filter(names.get, Reason):
            more = len(names[reason]) - _NAMES_SHOWN
            listed = ", ".join(names[reason][:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
            lines.append(f"{reason}: {listed}")
        return lines


class _WalkState(NamedTuple):
    """A folder that is being walked."""

    path: str
    prefix: str
    rules: GitIgnore
    reason: Reason | None = None
    """Set in a folder that is left out, and is entered only for what `--corpus-include` names in it."""
    links_followed: tuple[str, ...] = ()


@dataclass(frozen=True)
class Folder:
    """A corpus on disk. It may also be one file, which is then never left out."""

    root: Path
    exclude: tuple[str, ...] = ()
    include: tuple[str, ...] = ()

    @classmethod
    def of(cls, settings: Settings) -> "Folder | None":
        if settings.corpus is None:
            return None
        return cls(settings.corpus, settings.corpus_exclude, settings.corpus_include)

    def scan(self) -> Listing:
        """List the whole corpus. Raises `ServiceError` if its root cannot be read."""
        try:
            found = list(self.walk())
        except OSError as error:
            raise ServiceError(f"the corpus {self.root} cannot be read ({error.strerror})") from None
        files = {each.name: each for each in found if isinstance(each, File)}
        return Listing(files, [each for each in found if isinstance(each, LeftOut)])

    def walk(self) -> Iterator[File | LeftOut]:
        if self.root.is_dir():
            return self._walk(self._root_state())
        return iter([File.of(self.root.name, str(self.root), self.root.stat(), is_named=True)])

    def look_up(self, names: Iterable[str]) -> dict[str, File]:
        """Return the named files that a scan would list now, without walking the whole folder."""
        try:
            if not self.root.is_dir():
                return self.scan().files
            top = self._root_state()
        except (OSError, ServiceError):
            return {}
        return {name: file for name in names if (file := self._descend(top, name))}

    def _descend(self, top: _WalkState, name: str) -> File | None:
        found: _WalkState | File | LeftOut | None = top
        with suppress(OSError):
            for part in name.split("/"):
                found = (
                    self._examine(found, _find_entry(found.path, part))
                    if isinstance(found, _WalkState)
                    else None
                )
            return found if isinstance(found, File) else None
        return None

    def _root_state(self) -> _WalkState:
        root = self.root.resolve()
        return _WalkState(str(root), "", GitIgnore.at_the_root(root))

    def _walk(self, state: _WalkState) -> Iterator[File | LeftOut]:
        with os.scandir(state.path) as listing:
            entries = sorted(listing, key=lambda each: each.name)
        for entry in entries:
            try:
                found = self._examine(state, entry)
                if isinstance(found, _WalkState):
                    yield from self._walk(found)
                elif found:
                    yield found
            except OSError:
                yield File(state.prefix + _printable(entry.name), entry.path, 0, "unreadable")

    def _examine(
        self, state: _WalkState, entry: os.DirEntry[str] | Path
    ) -> _WalkState | File | LeftOut | None:
        """Classify a directory entry as a folder to enter, a file, or something left out.

        It returns None for what is not a regular file, such as a socket.
        """
        name, path, is_folder = state.prefix + _printable(entry.name), os.fspath(entry), entry.is_dir()
        if any(glob.covers(name, is_folder=is_folder) for glob in self._excluded):
            return LeftOut(name + "/" * is_folder, Reason.EXCLUDED)
        reason = self._default_reason(state, name, entry)
        including = [glob for glob in self._included if glob.covers(name, is_folder=is_folder)]
        # To take in a folder does not take in the secrets, hidden files and links that are in it.
        is_named = any(_names_explicitly(glob, name, is_folder=is_folder) for glob in including)
        if is_named or (including and reason in (Reason.DEPENDENCY, Reason.IGNORED, None)):
            reason = None
        elif reason is None:
            reason = state.reason
        if is_folder and (reason is None or self._includes_something_in(name)):
            return self._enter(state, name, entry, reason)
        if reason:
            return LeftOut(name + "/" * is_folder, reason)
        status = entry.stat()
        return File.of(name, path, status, is_named=is_named) if stat.S_ISREG(status.st_mode) else None

    def _default_reason(self, state: _WalkState, name: str, entry: os.DirEntry[str] | Path) -> Reason | None:
        path, is_folder = os.fspath(entry), entry.is_dir()
        if not is_folder and is_secret(name):
            return Reason.SECRET
        if entry.name.startswith("."):
            return Reason.HIDDEN
        if entry.is_symlink() and (is_folder or not self._links_to_a_corpus_file(path)):
            return Reason.LINK
        if is_dependency(path, is_folder=is_folder):
            return Reason.DEPENDENCY
        return Reason.IGNORED if state.rules.ignores(path, is_folder=is_folder) else None

    def _links_to_a_corpus_file(self, link: str) -> bool:
        target, root = Path(os.path.realpath(link)), self.root.resolve()
        is_inside = target.is_relative_to(root) and not target.is_symlink()  # A loop ends at a link.
        return is_inside and bool(self.look_up([target.relative_to(root).as_posix()]))

    def _enter(
        self, state: _WalkState, name: str, entry: os.DirEntry[str] | Path, reason: Reason | None
    ) -> _WalkState | LeftOut:
        """Return the state for walking a subfolder, or leave it out if it is a link that makes a loop."""
        path, followed = os.fspath(entry), state.links_followed
        if entry.is_symlink():
            if (target := os.path.realpath(path)) in followed:
                return LeftOut(f"{name}/", Reason.LINK)
            followed += (target,)
        return _WalkState(path, f"{name}/", state.rules.inside(path), reason, followed)

    def _includes_something_in(self, folder: str) -> bool:
        """Tell whether a pattern spells out the way into a folder. `*.md` alone enters none."""
        parts = folder.split("/")
        for pattern in (each.strip("/").split("/") for each in self.include):
            fixed = pattern[: pattern.index("**")] if "**" in pattern else pattern
            reaches_in = len(pattern) > len(parts) or "**" in pattern
            if fixed and reaches_in and all(map(fnmatchcase, parts, fixed)):
                return True
        return False

    @cached_property
    def _excluded(self) -> list[Glob]:
        return list(filter(None, map(Glob.parse, self.exclude)))

    @cached_property
    def _included(self) -> list[Glob]:
        return list(filter(None, map(Glob.parse, self.include)))


def _names_explicitly(glob: Glob, name: str, *, is_folder: bool) -> bool:
    """Tell whether a pattern names this very path, and does not merely end in `*` or `**`."""
    is_for_anything = not glob.written.rstrip("/").rpartition("/")[2].strip("*")
    return not is_for_anything and glob.matches(name, is_folder=is_folder)


def _find_entry(folder: str, name: str) -> Path:
    """Find a file by the name that it is listed under, in which bytes that are no text became `?`."""
    others = (each for each in Path(folder).iterdir() if _printable(each.name) == name) if "?" in name else ()
    return next(iter(others), Path(folder, name))


def _printable(name: str) -> str:
    return name.encode(errors="replace").decode()
