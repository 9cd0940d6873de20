"""How often `verify` finds a real sentence that was retyped, and one that was altered.

A session searches for a question and reads a page. Sentences are drawn from what it was shown, and retyped
by rule: other case, spacing and quotation marks, no Markdown, or a marked omission. An altered sentence has
one number, name or negation changed as well. It does not count if the session was shown those very words.
"""

import json
import random
import re
from collections import defaultdict
from statistics import mean

from bats_server.ranking.terms import mentions
from benchmarks.common import ONLY_LOOPBACK, read_jsonl, report, run
from benchmarks.main_text import serve_pages
from tests.support import call, connect, data, text

NEGATIONS = {
    "en": "not",
    "de": "nicht",
    "es": "no",
    "ru": "не",
    "tr": "değil",
    "ar": "لا",
    "hi": "नहीं",
    "th": "ไม่",
    "zh": "不",
}
SENTENCE_END = re.compile(r"(?<=[.!?।؟])\s+|(?<=[。！？])|\n+|…|\[… offset=\d+\]")
SENTENCES_A_RESULT = 7


def sentences_in(shown, dice):
    found = [each.strip() for each in SENTENCE_END.split(shown) if "offset=" not in each]
    usable = [each for each in found if 30 <= len(each) <= 500 and sum(map(str.isalpha, each)) > 15]
    return dice.sample(usable, min(len(usable), SENTENCES_A_RESULT))


def retyped(sentence, dice):
    if dice.random() < 0.8:
        sentence = re.sub(r"\*\*|`|^(#+|[->]) ", "", re.sub(r"\[([^\]]*)\]\([^)\s]*\)", r"\1", sentence))
    curly, straight = str.maketrans("\"'", "”’"), str.maketrans("“”„«»‘’", '"""""\'\'')
    sentence = sentence.translate(dice.choice([curly, straight]))
    sentence = dice.choice([str, str, str.lower, str.upper])(sentence)
    sentence = re.sub(r" ([,.;:)])", r"\1", " ".join(sentence.split()))
    words = sentence.split()
    if len(words) > 12 and dice.random() < 0.25:
        start = dice.randint(4, len(words) - 8)
        words[start : start + dice.randint(1, 4)] = [dice.choice(["…", "...", "[...]"])]
    return dice.choice(["{}", '"{}"', "“{}”"]).format(dice.choice([" ", " ", "  "]).join(words))


def is_caseless(letters):
    return letters.lower() == letters.upper()


def altered(sentence, language, dice):
    """Yield the sentence with a number changed, with a name changed, and with a negation added or removed."""
    if numbers := list(re.finditer(r"\d+", sentence)):
        at = dice.choice(numbers)
        new = dice.choice([str(int(at[0]) + 1), at[0] + "0", at[0][1:] or "77"])
        yield sentence[: at.start()] + new + sentence[at.end() :]
    if names := [each for each in re.finditer(r"[^\W\d_]{4,}", sentence) if each[0].istitle()]:
        at = dice.choice(names)
        yield (
            sentence[: at.start()]
            + dice.choice(["Kowalski", at[0] + "en", at[0][:-1]])
            + sentence[at.end() :]
        )
    elif letters := [each for each in re.finditer(r"[^\W\d_]{2}", sentence) if is_caseless(each[0])]:
        at, other = dice.choice(letters), dice.choice(letters)
        yield sentence[: at.start()] + other[0] + sentence[at.end() :]
    word, space = NEGATIONS[language], "" if language in ("th", "zh") else " "
    if (without := re.sub(rf"(^|(?<={space})){word}{space}", "", sentence, count=1, flags=re.I)) != sentence:
        yield without
    else:
        middle = sentence.find(space, len(sentence) // 2) if space else len(sentence) // 2
        yield f"{sentence[:middle]}{space}{word}{sentence[middle:]}"


async def are_found(client, meta, quotes, url):
    verdict = json.dumps([{"constraint": "c", "quote": quote, "url": url} for quote in quotes])
    result = await call(client, "verify", meta, question="Q", answer="A", verdict=verdict)
    return [each["found"] for each in data(result)["citations"]]


class Tally:
    def __init__(self):
        self.real, self.altered = defaultdict(list), defaultdict(list)

    async def add(self, client, meta, name, language, shown, everything, url):
        dice = random.Random(shown)
        if not (sentences := sentences_in(shown, dice)):
            return
        real = [retyped(each, dice) for each in sentences]
        changed = [
            new
            for each in sentences
            for new in altered(each, language, dice)
            if not mentions(everything.replace(each, ""), new) and new != each
        ]
        self.real[name] += zip(await are_found(client, meta, real, url), real, strict=True)
        if changed:
            self.altered[name] += zip(await are_found(client, meta, changed, url), changed, strict=True)


def body_of(result):
    page = text(result).partition("\nURL: ")[2].partition("\n\n")[2]
    return re.split(r"\n\nLinks|\n\n<budget>", page)[0]


async def from_documents(tally, folder, rows):
    async with connect(corpus=folder, budget="off", daily="off") as client:
        for number, row in enumerate(rows):
            meta, language = {"bats/session": f"{folder.name} {number}"}, row.get("lang", "en")
            language = "zh" if re.search("[\u4e00-\u9fff]", row["question"]) else language
            found = await call(client, "search", meta, query=[row["question"]])
            url = "corpus://" + row["doc"].rpartition("/")[2]
            read = await call(client, "browse", meta, url=[url], goal=row["question"], max_chars=4000)
            hits = [hit for hit in data(found)["hits"] if hit["url"].startswith(url.rpartition("-")[0])]
            snippets = "\n".join(hit["snippet"] for hit in hits)  # Those in the same language.
            for shown in (snippets, body_of(read)):
                await tally.add(client, meta, language, language, shown, text(found) + text(read), url)


async def main(folder):
    tally = Tally()
    await from_documents(tally, folder / "docs", read_jsonl(folder / "reading.jsonl")[::2])
    questions = read_jsonl(folder / "xquad/reading.jsonl")
    await from_documents(
        tally, folder / "xquad/docs", [each for each in questions if each["source"] == "xquad"]
    )
    with serve_pages(folder) as site:
        async with connect(allow_private=True, allow_domains=ONLY_LOOPBACK[-1], budget="off") as client:
            for url in (f"{site.url}/{row['file']}" for row in read_jsonl(folder / "pages.jsonl")):
                read = await call(client, "browse", meta := {"bats/session": url}, url=[url])
                await tally.add(client, meta, "web pages", "en", body_of(read), text(read), url)
    for name, results in tally.real.items():
        report(
            f"{name}: found of {len(results)} retyped",
            float(mean(bool(r[0]) for r in results)),
            at_least=0.99,
        )
        wrong = [quote for found, quote in tally.altered[name] if found]
        report(f"{name}: found of {len(tally.altered[name])} altered", len(wrong), at_most=0)
        print(*(f"    {quote[:200]}\n" for quote in wrong[:5]), sep="", end="")


if __name__ == "__main__":
    run(main, data="the data folder")
