"""Whether a goal is in another language than the text that it is to be matched with."""

import re
import unicodedata
from collections import Counter

# Common in English, and not words of its neighbours, as "a", "in", "was" and "to" are.
_ENGLISH = frozenset(
    """the and of with what which who when where why how did does were that this from are has have many much
    for by is its their""".split()
)
_WORD = re.compile(r"[^\W\d_]+")
_SAMPLE_CHARS = 6000
_ENGLISH_SHARE = 0.02
_ENOUGH_WORDS = 100
_SAME_SCRIPT = {"HIRAGANA": "CJK", "KATAKANA": "CJK", "FULLWIDTH": "LATIN"}


def is_foreign(goal: str, text: str) -> bool:
    """Tell whether the text is in another script than the goal, or is not English while the goal is."""
    sample = text[:_SAMPLE_CHARS]
    goal_scripts, text_scripts = _scripts(goal), _scripts(sample)
    if not goal_scripts or not text_scripts:
        return False
    [(script, _)] = text_scripts.most_common(1)
    if script not in goal_scripts:
        return True
    words = _WORD.findall(sample.lower())
    sentences = len(re.findall(r"\w[.!?]\s", sample))
    if len(words) < _ENOUGH_WORDS or sentences < 5:  # A table or a list of names is in no language.
        return False
    is_english = sum(word in _ENGLISH for word in words) > _ENGLISH_SHARE * len(words)
    return script == "LATIN" and not is_english and not _ENGLISH.isdisjoint(_WORD.findall(goal.lower()))


def _scripts(text: str) -> Counter[str]:
    """Count a text's letters by script."""
    scripts: Counter[str] = Counter()
    for letter, count in Counter(filter(str.isalpha, text)).items():
        script = unicodedata.name(letter, "").partition(" ")[0]
        scripts[_SAME_SCRIPT.get(script, script)] += count
    return scripts
