"""Tells a check for human visitors from the page that it stands in front of."""

import re

BOT_WALL = "it is a bot wall (a check for human visitors), not the page"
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


def is_bot_wall(text: str) -> bool:
    return _PHRASES.search(text) is not None
