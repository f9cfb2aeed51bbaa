"""Compares the output that a page shows with what was printed."""

import math
import re

NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
# The last digits of an optimum depend on the solver's version.
CLOSE = 1e-4


def missing(shown, printed):
    """The first shown line that was not printed after those before it, or None.

    A page may leave out lines, and `...` within a line. Spacing and run times do not count.
    """
    words, start = _words(printed), 0
    for line in shown.splitlines():
        for piece in map(_words, line.split("...")):
            places = range(start, len(words) - len(piece) + 1)
            fits = (at for at in places if all(map(_same, piece, words[at : at + len(piece)])))
            if (at := next(fits, None)) is None:
                return line
            start = at + len(piece)
    return None


def _words(text):
    return re.findall(rf"{NUMBER}|[^\W\d]+|[^\s─]", re.sub(r"[\d.]+ s\)", "s)", text))


def _same(shown, printed):
    if shown != printed and shown[0].isdecimal() and printed[0].isdecimal():
        one, other = (float(each.replace(",", "")) for each in (shown, printed))
        return math.isclose(one, other, rel_tol=CLOSE)
    return shown == printed
