"""Tells apart the one-byte encodings of the Latin script, by whether their words can be spelt.

Detectors go by a language's statistics, and cannot place an English text with a few foreign names in it.
"""

import re

# The letters beyond ASCII of each language that a code page serves. The usual code page comes first.
_WESTERN = (
    *("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúüñ", "áâãàçéêíóôõú", "àèéìòù", "àçéèíïòóúü"),
    *("æøåé", "åäöéšž", "áðéíóúýþæö", "áíšžéý"),
)
_CENTRAL = ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ", "äöüß")
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": _CENTRAL,
    "cp1254": ("çğıöşüâîİ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äõöüšž"),
    "iso8859_2": _CENTRAL,
    "mac_roman": _WESTERN,
    "mac_latin2": _CENTRAL,
    "cp850": _WESTERN,
    "cp852": _CENTRAL,
}
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_JOINERS = re.compile("[’´–—…·\xa0\xad]")
_AROUND_A_WORD = "‘“”„«»‹›•€£¥¢°§©®™±×÷¿¡²³½¼¾µºª"
_NEVER_SPELT = re.compile(r"^[ðěůßąę]|þ$|[ìù]\B|[aeiou]ø|^[^àáéèåíóúő]$")
_MOST_MISSPELT = 0.25


def likeliest(sample: bytes) -> list[str]:
    """Return the code pages that misspell the fewest words, one for each distinct reading.

    The list is empty if none reads well.
    """
    words = foreign_words(sample)
    misspelt = {name: sum(not _is_spelt(word, name) for word in words) for name in _ALPHABETS}
    if (fewest := min(misspelt.values())) > _MOST_MISSPELT * len(words):
        return []
    readings: dict[str, str] = {}
    for name in (name for name, count in misspelt.items() if count == fewest):
        readings.setdefault(b" ".join(words).decode(name, "replace"), name)
    return list(readings.values())


def foreign_words(sample: bytes) -> list[bytes]:
    return [word for word in dict.fromkeys(_WORD.findall(sample)) if not word.isascii()]


def _is_spelt(word: bytes, encoding: str) -> bool:
    text = word.decode(encoding, "replace")
    parts = (part.strip(_AROUND_A_WORD) for part in _JOINERS.split(text))
    return all(part.isascii() or _is_a_word_of(part, _ALPHABETS[encoding]) for part in parts)


def _is_a_word_of(word: str, alphabets: tuple[str, ...]) -> bool:
    has_a_capital_inside = not word.isupper() and any(c.isupper() and not c.isascii() for c in word[1:])
    letters = {letter if letter == "İ" else letter.lower() for letter in word if not letter.isascii()}
    is_in_an_alphabet = any(letters <= set(alphabet) for alphabet in alphabets)
    return is_in_an_alphabet and not has_a_capital_inside and not _NEVER_SPELT.search(word.lower())
