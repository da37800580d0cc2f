"""Text as LaTeX source. Whatever it holds is printed, and none of it is run."""

import re
import unicodedata

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
# Each letter with its command. The others look like Latin ones, and have none.
GREEK = {
    unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('mbda', 'mda')}"
    ): name
    for name in _NAMES.split()
}
_SYMBOLS = GREEK | {
    "\u03d1": "vartheta",
    "\u03d5": "phi",
    "\u03f5": "epsilon",
    "\u221e": "infty",
    "\u2264": "leq",
    "\u2265": "geq",
}
_ESCAPES = str.maketrans(
    {c: "\\" + c for c in "#$%&_{}"}
    | {c: rf"\ensuremath{{\{command}}}" for c, command in _SYMBOLS.items()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        # After a row's end these would be read as its options.
        "[": "{[}",
        "*": "{*}",
    }
)


def latex_text(text: str) -> str:
    # TeX would join these pairs into one dash or quotation mark.
    return re.sub(r"([-,'])(?=\1)", r"\1{}", text.translate(_ESCAPES))
