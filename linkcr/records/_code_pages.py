"""Guessing the code page of a text that is not Unicode. Detectors go by running prose, and often misjudge names."""

import re
import unicodedata
from collections import Counter

import charset_normalizer

_WESTERN = "cp1252"
_CODE_PAGES = [f"cp{page}" for page in (874, 932, 949, 950, *range(1250, 1258))] + ["gb18030", "koi8_r", "euc_jp"]
# Each language's small letters beyond ASCII, under the code pages in which it is commonly saved.
_WEST = ("áéíñóúü", "àâçèéêëîïôœùûü", "áàâãçéêíóôõú", "àèéìòù", "äöüßé", "åäæéöø", "áðéíóúýþæö", "àçèéíïòóúü", "õäöüšž")
_CENTRAL = ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ")
_ALPHABETS = {
    _WESTERN: _WEST,
    "cp1250": _CENTRAL,
    "cp1254": ("âçğıîöşûüİ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "õäöüšž"),
    "iso8859_2": _CENTRAL,
    "mac_roman": _WEST,
    "cp850": _WEST,
    "cp852": _CENTRAL,
}
#: A file is read in another Latin code page than Windows-1252 only if one language has this share of its letters beyond
#: ASCII. The rest leaves room for the odd foreign name.
_ONE_LANGUAGE_SHARE = 0.98
#: A code page is ruled out if a larger share of its accented consonants have no vowel beside them. A Western vowel such
#: as è or ø, misread as a consonant, seldom has one.
_MOST_STRANDED_CONSONANTS = 0.3
#: A text with more runs of four bytes beyond ASCII than this, for each line, is not in a Latin script. Accented letters
#: stand mostly alone, while other scripts fill whole words.
_MOST_RUNS_PER_LINE = 0.1
#: Windows-1252 is accepted without asking a detector if at most this share of the characters beyond ASCII would be odd
#: in Western text. That allows for a stray symbol.
_MOST_ODD_CHARACTERS = 0.02
_PLAIN_CONSONANT = re.compile("(?![aeiouy])[a-z]", re.IGNORECASE | re.ASCII)
# An apostrophe or a currency sign must not hand the text to a page where it is a letter, unless it is inside a word.
_SIGN = re.compile("(?!(?<=[a-z]{2}).[a-rt-z])[’‘“”–—…€£°ºª´\xa0]")
# Signs of Windows-1252 that are letters elsewhere, where they stand as no letter would: alone, or as in m², l·l, Acme®.
_PLACED_SIGN = re.compile(
    "(?<![a-zA-Z\x80-\xff])[§©®±×·¼½¾²³](?![a-zA-Z\x80-\xff])|(?<=m)²|(?<=l)·(?=l)|(?<=[a-z])®".encode("latin-1")
)
_GUILLEMETS = re.compile("(?<![a-zA-Z\x80-\xff])«([^«»\n]*)»".encode("latin-1"))


def guess_code_page(sample: bytes) -> tuple[str, str]:
    """The likeliest code page of these lines, and a word by which a reader can tell whether it is right."""
    without_signs = _PLACED_SIGN.sub(b" ", _GUILLEMETS.sub(rb" \1 ", sample))
    fits = {page: _language_share(without_signs, page) for page in _ALPHABETS}
    rival = max((page for page in fits if page != _WESTERN), key=fits.__getitem__)
    if fits[rival] >= _ONE_LANGUAGE_SHARE and fits[rival] > fits[_WESTERN]:
        page, rival = rival, _WESTERN
    elif _is_western(without_signs):
        page = _WESTERN
    else:
        guess = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        page = guess.encoding if guess else _WESTERN
        rival = rival if page == _WESTERN else _WESTERN
    # Both readings agree on many letters, such as ö and á, so a word with only those would pass any check.
    words = [word for word in re.split("[,;\t| \n]", _read(sample, page)) if not word.isascii()]
    return page, next((word for word in words if _read(word.encode(page, "replace"), rival) != word), words[0])


def _read(data: bytes, page: str) -> str:
    return data.decode(page, errors="replace")


def _language_share(sample: bytes, page: str) -> float:
    """The largest share of the letters beyond ASCII that belong to one language, if the sample is in this page."""
    if len(re.findall(rb"[\x80-\xff]{4}", sample)) / (sample.count(b"\n") + 1) > _MOST_RUNS_PER_LINE:
        return 0
    text = f" {_read(sample, page)} "
    if page == _WESTERN:
        text = _SIGN.sub(" ", text)
    found = list(re.finditer("[^\x00-\x7f]", text))
    consonants = [own.start() for own in found if own[0].isalpha() and not _is_vowel(own[0])]
    stranded = [at for at in consonants if _PLAIN_CONSONANT.match(text[at - 1 : at]) and not _is_vowel(text[at + 1])]
    if len(stranded) > _MOST_STRANDED_CONSONANTS * len(consonants) and page != _WESTERN:
        return 0
    # A capital after a small letter, as in JosÈ, belongs to no language.
    letters = Counter(own[0] for own in found if not (own[0].isupper() and text[own.start() - 1].islower()))
    counts = (
        sum(n for own, n in letters.items() if own in alphabet + alphabet.upper()) for alphabet in _ALPHABETS[page]
    )
    return max(counts) / len(found) if found else 1


def _is_vowel(letter: str) -> bool:
    return unicodedata.normalize("NFD", letter.lower())[0] in "aeiouyıøæœ"


def _is_western(sample: bytes) -> bool:
    """Whether Windows-1252 gives Latin words with the odd accent."""
    text = _read(sample, _WESTERN)
    unusual = re.findall("[^\x00-\x7fÀ-ÖØ-öø-ÿŠšŽžŒœ’‘“”–—…€£°ºª´\xa0]|[^\x00-\x7f]{3}", text)
    return len(unusual) <= _MOST_ODD_CHARACTERS * len(re.findall("[^\x00-\x7f]", text))
