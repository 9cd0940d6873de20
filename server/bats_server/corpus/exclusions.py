"""What a project's folder holds that is no document to show a model: secrets and dependencies."""

import re
from enum import StrEnum
from pathlib import Path


class Reason(StrEnum):
    """Why something was left out, in words that follow a count."""

    EXCLUDED = "named by --corpus-exclude"
    SECRET = "keys or credentials"
    HIDDEN = "hidden"
    DEPENDENCY = "dependencies or caches"
    IGNORED = "ignored by git"
    LINK = "links to a folder, to something left out, or out of the corpus"


_DATA = r"(?:json|ya?ml|toml|ini|cfg|conf|xml|csv|txt|properties|py|enc|yml\.enc)"
_SECRET_NAME = re.compile(
    rf"""(?: .*\.env(?:\.(?!md$|html$|d\.ts$)[\w-]+)? | env\.(?:local|prod\w*|dev\w*|staging)
    | .*\.(?:pem|key|p8|p12|pfx|jks|keystore|ppk|kdbx|gpg|ovpn|tfvars|tfvars\.json|tfstate|tfstate\.backup)
    | id_(?:rsa|dsa|ecdsa|ed25519)\w* | htpasswd | _netrc | kubeconfig(?:\.ya?ml)? | wp-config\.php
    | (?:.*[._-])?(?:secrets?|credentials|creds|passwords|api[_-]?keys?)(?:[._-][\w.-]*)?\.{_DATA}
    | secrets? | credentials | (?:token|auth)\.json | .*service[_-]?account.*\.json )""",
    re.I | re.X,
)
_PROSE_ENDINGS = (".md", ".mdx", ".rst", ".adoc", ".html", ".htm", ".pdf")
_SECRET_FOLDERS = ("secrets", "credentials")
_PRIVATE_KEY = re.compile(
    r"-----BEGIN [A-Z0-9 ]*PRIVATE KEY(?: BLOCK)?-----"
    r"[^-]{0,200}(?:-(?!-)[^-]{0,200}){0,10}?[A-Za-z0-9+/]{40}"
    r".{0,20000}?(?:-----END [A-Z0-9 ]*-----|\Z)",
    re.S,
)

_DEPENDENCY_FOLDERS = frozenset(
    """node_modules bower_components jspm_packages site-packages dist-packages __pycache__
    __pypackages__""".split()
)
_LOCK_FILE = re.compile(r".*\.lock|(?:package-lock|npm-shrinkwrap)\.json|pnpm-lock\.yaml|go\.sum")
_MARKS_INSIDE = ("pyvenv.cfg", "conda-meta", "CACHEDIR.TAG")
# A folder of these names may as well hold documents, unless its package manager's file is beside it.
_MARKS_BESIDE = {
    "vendor": ("go.mod", "composer.json", "Gemfile", "Cargo.toml", "package.json"),
    "venv": ("pyproject.toml", "requirements.txt", "setup.py", "venv/bin", "venv/lib"),
    "deps": ("mix.exs",),
    "Pods": ("Podfile",),
}


def is_secret(name: str) -> bool:
    """Tell by its path within the corpus whether a file holds keys or credentials."""
    *folders, last = name.lower().split("/")
    is_among_secrets = any(each in _SECRET_FOLDERS for each in folders) and not last.endswith(_PROSE_ENDINGS)
    return is_among_secrets or _SECRET_NAME.fullmatch(last) is not None


def is_dependency(path: str, *, is_folder: bool) -> bool:
    """Tell whether a path is a lock file, or a folder of installed packages or caches."""
    if not is_folder:
        return _LOCK_FILE.fullmatch(path.replace("\\", "/").rpartition("/")[2]) is not None
    folder = Path(path)
    marks = [folder / each for each in _MARKS_INSIDE]
    marks += [folder.parent / each for each in _MARKS_BESIDE.get(folder.name, ())]
    try:
        return folder.name in _DEPENDENCY_FOLDERS or any(mark.exists() for mark in marks)
    except OSError:
        return False


def without_private_keys(text: str) -> str:
    return _PRIVATE_KEY.sub("(a private key)", text)
