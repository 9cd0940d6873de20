"""`--prompts`: a folder of the user's own prompts."""

from bats_policies.prompts import Prompts
from bats_server.documents.decoding import read_text
from bats_server.settings.values import existing_path


def load_prompts(value: object) -> Prompts:
    folder = existing_path(value)
    try:
        files = [p for p in folder.iterdir() if p.suffix.lower() in (".md", ".txt") and p.name[0] != "."]
        return Prompts({path.stem.lower(): read_text(path).replace("\r\n", "\n") for path in files})
    except OSError as error:
        raise ValueError(
            f"{error.filename} cannot be read ({error.strerror}); give a folder of prompts"
        ) from None
