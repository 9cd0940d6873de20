"""The words by which a wall is told from the page that it stands in front of."""

import re

BOT_WALL = "it is a bot wall (a check for human visitors), not the page"
CONSENT_WALL = "it is a consent wall (a question about cookies), not the page"
SHORT_PAGE = 600
"""A longer text that has these phrases is more likely to be about walls than to be one."""

_PHRASES = re.compile(
    r"just a moment\.\.\.|checking your browser|verify(ing)? (that )?you are (a )?human"
    r"|are you a (robot|human)"
    r"|attention required! \| cloudflare|unusual traffic from your|enable javascript and cookies to continue"
    r"|pardon our interruption|(complete|solve) the (captcha|security check)|press (&|and) hold"
    r"|incapsula incident|disable any ad blocker|making sure you.re not a bot|人机验证|请完成安全验证",
    re.I,
)
_CONSENT_TOPIC = re.compile(
    r"\b(use|uses|using|accept|our|of|verwenden|nutzen|von|des|les|de|di|van|av) cookie"
    r"|cookies? (and|und|et|y|e|en) "
    r"|cookie (policy|settings|preferences)|(our|their) partners|personali[sz]ed (ad|content)"
    r"|your (consent|privacy)|einwilligung|zustimmung"
    r"|consentement|consentimiento|consenso|toestemming|файлы cookie|plik(i|ów) cookie",
    re.I,
)
_CONSENT_CHOICE = re.compile(
    r"\b(accept|agree|allow all|consent|akzeptieren|zustimmen|einverstanden|acept|accett|aceit|akkoord|akcept"
    r"|принять|godkänn)|同意",
    re.I,
)
_LONGEST_CHOICE = 120


def asks_for_consent(text: str) -> bool:
    return _CONSENT_TOPIC.search(text) is not None


def offers_consent(line_of_buttons: str) -> bool:
    return len(line_of_buttons) <= _LONGEST_CHOICE and _CONSENT_CHOICE.search(line_of_buttons) is not None


def is_bot_wall(text: str) -> bool:
    return _PHRASES.search(text) is not None
