"""The rules by which git ignores files in a folder."""

import os
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from bats_server.documents.decoding import decode

_GROUP_NAME = re.compile(r"\(\?P<\w+>")
_ANY_NAME = "\x01"
_ANY_PATH_AT_THE_END = re.compile(r"(?:(?<![^/])|(?<=^!))\*\*(?=/? *$)")
_ANY_NAME_AT_THE_END = re.compile(r"(?:(?<![^/])|(?<=^!))\*(?=/? *$)")


class Glob(NamedTuple):
    """One line in the syntax of `.gitignore`."""

    written: str
    regex: re.Pattern[str]
    """A pattern for the part of a path that the line names, with a closing slash if that is a folder."""

    @classmethod
    def parse(cls, line: str) -> "Glob | None":
        """Parse one line. Return None for a comment, and for a line that git cannot read either."""
        from pathspec.patterns.gitignore import GitIgnorePatternError
        from pathspec.patterns.gitignore.spec import GitIgnoreSpecPattern

        # The library's shortcuts for "anything" do not tell which part of a path they matched.
        spelt_out = _ANY_NAME_AT_THE_END.sub("?*", _ANY_PATH_AT_THE_END.sub("**/*", line))
        try:
            regex = GitIgnoreSpecPattern(spelt_out).regex
        except (GitIgnorePatternError, re.error):
            return None
        return cls(line.rstrip(), regex) if regex else None

    @property
    def is_negated(self) -> bool:
        return self.written.startswith("!")

    def covers(self, path: str, *, is_folder: bool) -> bool:
        """Tell whether it matches the path, or a folder that the path is in."""
        return self.regex.match(path + "/" * is_folder) is not None

    def matches(self, path: str, *, is_folder: bool) -> bool:
        """Tell whether it matches the path itself, as git does while it walks a tree."""
        return self.regex.fullmatch(path + "/" * is_folder) is not None


class _RuleFile(NamedTuple):
    """The patterns of one ignore file."""

    folder: str
    """The absolute path that its patterns are relative to, with a closing separator."""
    globs: tuple[Glob, ...]
    any_glob: re.Pattern[str]
    """All of them in one, which rules out most paths in a single step."""


@dataclass(frozen=True)
class GitIgnore:
    """The ignore files that apply in one folder, the weakest first."""

    _files: tuple[_RuleFile, ...] = ()

    @classmethod
    def at_the_root(cls, root: Path) -> "GitIgnore":
        """Return the rules that apply at the root of a corpus.

        Rules that would ignore the whole corpus are dropped, since the user chose it on purpose.
        """
        inherited = cls._inherited_by(root)
        own = inherited.inside(str(root))
        added = own._files[len(inherited._files) :]
        takes_some_back = any(
            glob.is_negated and not glob.written.startswith("!.") for file in added for glob in file.globs
        )
        if own.ignores(str(root / _ANY_NAME), is_folder=False) and added and not takes_some_back:
            return inherited
        return own

    @classmethod
    def _inherited_by(cls, root: Path) -> "GitIgnore":
        """Return the rules from the repository around `root`, or none if they ignore `root` itself."""
        top = next((each for each in (root, *root.parents) if (each / ".git").exists()), None)
        if top is None:
            return cls()
        config = Path(os.environ.get("XDG_CONFIG_HOME") or Path("~/.config").expanduser())
        rules = (
            cls()._add_file(str(top), config / "git/ignore")._add_file(str(top), top / ".git/info/exclude")
        )
        folder = top
        for name in root.relative_to(top).parts:
            rules, folder = rules.inside(str(folder)), folder / name
            if rules.ignores(str(folder), is_folder=True):
                return cls()
        return cls() if rules._ignores_all_in(root) else rules

    def inside(self, folder: str) -> "GitIgnore":
        """Return these rules with those of the folder's own `.gitignore` added."""
        return self._add_file(folder, Path(folder, ".gitignore"))

    def ignores(self, path: str, *, is_folder: bool) -> bool:
        """Tell whether git ignores an absolute path whose folders it does not.

        The last matching rule wins.
        """
        for file in reversed(self._files):
            relative = path.removeprefix(file.folder).replace(os.sep, "/")
            if file.any_glob.fullmatch(relative + "/" * is_folder):
                last = next(
                    glob for glob in reversed(file.globs) if glob.matches(relative, is_folder=is_folder)
                )
                return not last.is_negated
        return False

    def _ignores_all_in(self, folder: Path) -> bool:
        """Tell whether a rule such as `data/*` is aimed at all that this folder holds."""
        is_a_list_of_exceptions = any(glob.written == "*" for file in self._files for glob in file.globs)
        return self.ignores(str(folder / _ANY_NAME), is_folder=False) and not is_a_list_of_exceptions

    def _add_file(self, folder: str, path: Path) -> "GitIgnore":
        try:
            globs, any_glob = _parse_globs(path.read_bytes())
        except OSError:
            return self
        return GitIgnore((*self._files, _RuleFile(folder.rstrip(os.sep) + os.sep, globs, any_glob)))


@lru_cache(maxsize=256)
def _parse_globs(content: bytes) -> tuple[tuple[Glob, ...], re.Pattern[str]]:
    """Return the patterns of an ignore file, and one pattern that matches what any of them does."""
    globs = tuple(filter(None, map(Glob.parse, decode(content).splitlines())))
    any_glob = re.compile("|".join(_GROUP_NAME.sub("(?:", glob.regex.pattern) for glob in globs))
    return globs, any_glob
