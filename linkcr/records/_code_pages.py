"""Guessing the code page of a text that is not Unicode. Detectors go by running prose, and often misjudge names."""

import re
from collections import Counter

import charset_normalizer

_WESTERN = "cp1252"
_CODE_PAGES = [f"cp{page}" for page in (874, 932, 949, 950, *range(1250, 1258))] + ["gb18030", "koi8_r", "euc_jp"]
# Each language's small letters beyond ASCII, under the code pages in which it is commonly saved.
_CENTRAL = ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ")
_ALPHABETS = {
    _WESTERN: ("áéíñóúü", "àâçèéêëîïôœùûü", "áàâãçéêíóôõú", "àèéìòù", "äöüßé", "åäæéöø", "áðéíóúýþæö", "àçèéíïòóúü"),
    "cp1250": _CENTRAL,
    "cp1254": ("âçğıîöşûüİ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
    "iso8859_2": _CENTRAL,
}
_WHOLLY = 0.98  # of the letters must be of one language, which leaves room for the odd foreign name
_TELLING_LETTERS = 3  # that Windows-1252 reads otherwise. A mixed western list can pass for Czech in two


def guess_code_page(sample: bytes) -> tuple[str, str]:
    """The likeliest code page of these lines, and a word by which a reader can tell whether it is right."""
    fits = {page: _fit(sample, page) for page in _ALPHABETS}
    rival = max((page for page in fits if page != _WESTERN), key=fits.__getitem__)
    telling = {_read(own, rival).lower() for own in _high_bytes(sample) if _read(own, rival) != _read(own, _WESTERN)}
    if fits[rival] >= _WHOLLY and fits[rival] > fits[_WESTERN] and len(telling) >= _TELLING_LETTERS:
        page, rival = rival, _WESTERN
    elif _is_western(sample):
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


def _high_bytes(sample: bytes) -> list[bytes]:
    return [bytes([byte]) for byte in set(sample) if byte > 0x7F]


def _fit(sample: bytes, page: str) -> float:
    """The largest share of the letters beyond ASCII that one language has. Other scripts come in runs, and get none."""
    if 10 * len(re.findall(rb"[\x80-\xff]{4}", sample)) > sample.count(b"\n") + 1:
        return 0
    letters = Counter(re.findall("[^\x00-\x7f’‘“”–—…€°\xa0]", _read(sample, page)))
    counts = (
        sum(n for own, n in letters.items() if own in alphabet + alphabet.upper()) for alphabet in _ALPHABETS[page]
    )
    return max(counts) / max(letters.total(), 1)


def _is_western(sample: bytes) -> bool:
    """Whether Windows-1252 gives Latin words with the odd accent."""
    text = _read(sample, _WESTERN)
    unusual = re.findall("[^\x00-\x7fÀ-ÖØ-öø-ÿŠšŽžŒœ’‘“”–—…€°ºª´\xa0]|[^\x00-\x7f]{3}", text)
    return len(unusual) <= 0.02 * len(re.findall("[^\x00-\x7f]", text))
