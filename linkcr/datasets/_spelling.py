"""Invented names, and slips of the keyboard. Words are byte strings, so that a million are edited at once."""

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.bytes_]

# Within each group, the earlier sounds are the commoner.
_ONSETS = "m l r s n t d k b h v g j p f c z w ch sh br st tr th gr y kr fl"
_VOWELS = "a e i o u ia ei ou ai"
_CODAS = "n r l s m t k nd rt ng"
_KEYBOARD = ("1234567890", "qwertyuiop", "asdfghjkl", "zxcvbnm")


def invent_names(rng: np.random.Generator, n: int, syllables: float) -> Words:
    """`n` different lower-case names with about so many syllables. Short ones tend to come first."""

    def sounds(group: str, size: int, share: float) -> Words:
        options = np.array(group.split(), dtype=bytes)
        return np.where(rng.random(size) < share, options[skewed_choice(rng, len(options), size, 3)], b"")

    names = np.empty(0, dtype="S1")
    while len(names) < n:
        size = 2 * n
        lengths = 2 + rng.binomial(2, (syllables - 2) / 2, size)
        words = np.strings.add(sounds(_ONSETS, size, 0.85), sounds(_VOWELS, size, 1))
        for position in range(1, 4):
            syllable = np.strings.add(sounds(_ONSETS, size, 1), sounds(_VOWELS, size, 1))
            words = np.strings.add(words, np.where(position < lengths, syllable, b""))
        names = np.concatenate([names, np.strings.add(words, sounds(_CODAS, size, 0.5))])
        names = names[np.sort(np.unique(names, return_index=True)[1])]
    lengths = np.strings.str_len(names[:n])
    return names[np.argsort(lengths + rng.normal(0, 4, n))].astype(f"S{lengths.max()}")


def skewed_choice(rng: np.random.Generator, n_values: int, size: int, offset: float) -> NDArray[np.intp]:
    """Ranks under the Zipf-Mandelbrot law: rank r, from 0, has weight 1 / (r + offset)."""
    weights = 1 / (np.arange(n_values) + offset)
    return rng.choice(n_values, size, p=weights / weights.sum())


def mistype(rng: np.random.Generator, words: Words, *, keep_length: bool = False) -> Words:
    """Each word, of two or more characters, with one slip: a wrong, exchanged, dropped or extra key."""
    n, width = len(words), words.itemsize + 1
    keys = words.astype(f"S{width}").view(np.uint8).reshape(n, width)
    rows, columns = np.arange(n), np.arange(width)
    lengths = np.strings.str_len(words)
    at = rng.integers(lengths)
    at = np.where(at == 0, rng.integers(lengths), at)  # people seldom get the first letter wrong
    wrong, exchanged, dropped, extra = range(4)
    slip = rng.choice(4, n, p=[0.75, 0.25, 0, 0] if keep_length else [0.4, 0.15, 0.25, 0.2])
    beside = np.where(at + 1 < lengths, at + 1, at - 1)
    slip[(slip == exchanged) & (keys[rows, at] == keys[rows, beside])] = wrong

    after = columns - at[:, None]
    origin = columns + ((slip == dropped)[:, None] & (after >= 0)) - ((slip == extra)[:, None] & (after > 0))
    pair = rows[slip == exchanged]
    origin[pair, at[pair]], origin[pair, beside[pair]] = beside[pair], at[pair]
    typed = np.take_along_axis(keys, np.minimum(origin, width - 1), axis=1)
    missed = rows[(slip == wrong) | ((slip == extra) & (rng.random(n) < 0.5))]  # other extra keys are doubled ones
    typed[missed, at[missed]] = _neighbouring_keys()[typed[missed, at[missed]], rng.integers(2, size=len(missed))]
    return typed.view(f"S{width}").ravel()


def _neighbouring_keys() -> NDArray[np.uint8]:
    table = np.zeros((128, 2), dtype=np.uint8)
    for row in _KEYBOARD:
        padded = (row[1] + row + row[-2]).encode()
        for left, key, right in zip(padded, padded[1:], padded[2:], strict=False):
            table[key] = left, right
    return table
