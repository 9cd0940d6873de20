"""Pages that only stand in front of the one that was wanted: walls, shells, redirects and frames."""

import re

from bats_server.documents import walls
from bats_server.documents.document import NeedsBrowserError
from bats_server.documents.html.blocks import Block, BlockKind
from bats_server.documents.html.furniture import Sign, Signs
from bats_server.documents.html.lists import integer
from bats_server.documents.html.parsing import Element, text_of
from bats_server.documents.html.selection import Selection

_REFRESH = re.compile(r"""[\d.\s]*[;,]?\s*(?:url\s*=\s*)?["']?([^"']*)""", re.I)
_ASKS_FOR_SCRIPTS = re.compile(
    r"(enable|requires?|turn on|without|activate|needs?) javascript"
    r"|javascript (is|must be) (dis|en|req|not|turn)"
    r"|^\W*(loading|please wait)\b.{0,30}$",
    re.I,
)
_MOUNT_POINTS = """//*[@id="root" or @id="app" or @id="__next" or @id="__nuxt" or self::app-root]"""
_LONGEST_NOTICE = 300
_SENTENCE = 100
_SHORTEST_CONTENT = 30
_LONGEST_CONSENT_WALL = 3000
_SHARE_ABOUT_CONSENT = 0.3
_LONGEST_WAIT = 30


def onward_href(root: Element, everything: Selection, signs: Signs) -> str:
    """Where a page that is no more than a redirect or a frame leads, as it is written."""
    in_sight = everything.without(box for box in signs.boxes(Sign.FURNITURE) if box.is_hidden)
    prose = in_sight.prose
    for meta in root.iter("meta"):
        if meta.get("http-equiv", "").lower() == "refresh":
            content = meta.get("content", "")
            delay = integer(content, 0)
            is_at_once = delay == 0 and next(meta.iterancestors("noscript"), None) is None
            if is_at_once or (prose < walls.SHORT_PAGE and delay <= _LONGEST_WAIT):
                return found[1].strip() if (found := _REFRESH.match(content)) else ""
    frames = [block for block in _blocks(in_sight) if block.kind is BlockKind.FRAME]
    return frames[0].hrefs[0].target if len(frames) == 1 and prose < _SHORTEST_CONTENT else ""


def refuse_walls_and_shells(root: Element, everything: Selection, signs: Signs, title: str) -> None:
    if everything.size <= walls.SHORT_PAGE and walls.is_bot_wall(f"{title} {_words(everything)}"):
        raise NeedsBrowserError(walls.BOT_WALL)
    uncovered = everything.without(signs.boxes(Sign.OVERLAY))
    # A misleading name or an unclosed tag can put a whole page inside its furniture.
    if uncovered.prose > _LONGEST_CONSENT_WALL:
        return
    own = everything.without(signs.boxes(Sign.OVERLAY, Sign.FURNITURE, Sign.FURNITURE_NAME))
    is_bare = _is_bare(uncovered, own, signs)
    if _is_consent_wall(signs, everything, own, is_bare):
        raise NeedsBrowserError(walls.CONSENT_WALL)
    if _is_shell(root, own, is_bare):
        raise NeedsBrowserError("it is a script-only shell: its text appears only when JavaScript runs")


def _is_consent_wall(signs: Signs, everything: Selection, own: Selection, is_bare: bool) -> bool:
    """A banner over a short page is no wall, since the page's own words stand beside it."""
    choices = (block for block in everything.blocks if block.clickable)
    if not any(walls.offers_consent(block.text) for block in choices):
        return False
    has_banner = own.size < everything.size and any(
        walls.asks_for_consent(_words(everything.only(everything.places_in(box))))
        for box in signs.boxes(Sign.OVERLAY)
    )
    if has_banner:
        return is_bare
    sentences = [block for block in _blocks(own) if block.kind is BlockKind.TEXT]
    about_consent = sum(block.prose for block in sentences if walls.asks_for_consent(block.text))
    return about_consent > sum(block.prose for block in sentences) * _SHARE_ABOUT_CONSENT


def _is_shell(root: Element, own: Selection, is_bare: bool) -> bool:
    if not is_bare or root.find(".//script") is None:
        return False
    words = _words(own)
    is_unfilled = any(not text_of(mount) for mount in root.xpath(_MOUNT_POINTS))
    return is_unfilled or not words or _ASKS_FOR_SCRIPTS.search(words) is not None


def _is_bare(uncovered: Selection, own: Selection, signs: Signs) -> bool:
    """It has no words of its own, not even in a box that is hidden or has a misleading name."""
    says = (block for block in _blocks(own) if not _is_about_scripts(block))
    if sum(block.substance for block in says) >= _SHORTEST_CONTENT:
        return False
    footers = (box for box in signs.boxes(Sign.FURNITURE) if box.tag == "footer")
    anywhere = _blocks(uncovered.without(footers))
    sentences = (block for block in anywhere if block.prose > _SENTENCE)
    return sum(block.prose for block in sentences if not _is_about_scripts(block)) < _LONGEST_NOTICE


def _is_about_scripts(block: Block) -> bool:
    return len(block.text) < _LONGEST_NOTICE and _ASKS_FOR_SCRIPTS.search(block.text) is not None


def _blocks(page: Selection) -> list[Block]:
    return [page.blocks[place] for place in page.places]


def _words(page: Selection) -> str:
    return " ".join(block.text for block in _blocks(page))
