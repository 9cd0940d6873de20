"""Office's equations as TeX."""

from collections import defaultdict

from bats_server.documents.html.parsing import Element

_SHAPES = {
    "f": r"\frac{{{num}}}{{{den}}}",
    "sSup": "{e}^{{{sup}}}",
    "sSub": "{e}_{{{sub}}}",
    "sSubSup": "{e}_{{{sub}}}^{{{sup}}}",
    "sPre": "{{}}_{{{sub}}}^{{{sup}}}{e}",
    "rad": r"\sqrt[{deg}]{{{e}}}",
    "nary": "{sign}_{{{sub}}}^{{{sup}}} {e}",
    "limLow": "{e}_{{{lim}}}",
    "limUpp": "{e}^{{{lim}}}",
    "func": "{fName} {e}",
    "acc": r"\overset{{{sign}}}{{{e}}}",
    "bar": r"\overline{{{e}}}",
}
_USUAL_SIGNS = {"nary": "∫", "acc": "^"}
_SEPARATORS = {"m": r" \\ ", "eqArr": r" \\ ", "mr": " & "}


def to_tex(element: Element) -> str:
    tag = str(element.tag)
    if tag == "t":
        return element.text or ""
    children = [child for child in element if not str(child.tag).endswith("Pr")]
    if tag in _SHAPES:
        parts = defaultdict(str, {str(child.tag): to_tex(child) for child in children})
        parts["sign"] = _setting(element, "chr", _USUAL_SIGNS.get(tag, ""))
        return (
            _SHAPES[tag].format_map(parts).replace(r"\sqrt[]", r"\sqrt").replace("_{}", "").replace("^{}", "")
        )
    if tag == "d":
        inside = _setting(element, "sepChr", "|").join(map(to_tex, children))
        return _setting(element, "begChr", "(") + inside + _setting(element, "endChr", ")")
    return _SEPARATORS.get(tag, "").join(map(to_tex, children))


def _setting(element: Element, name: str, default: str) -> str:
    found = element.find(f"{element.tag!s}Pr/{name}")
    return default if found is None else found.get("val", default)
