"""What each field says of a person: something of their own, or something that they share with relatives."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from linkcr._mcmc.threads import dot
from linkcr._utils.typing import Floats
from linkcr.compare._base import Comparator
from linkcr.compare._kinds import code_fields, comparator_for
from linkcr.compare._records import agreeing_pairs, number_rows
from linkcr.compare._strings import Code, StringComparator
from linkcr.compare._words import Words
from linkcr.records import Column, Lists, header_key, header_words

ROLES = ("own", "birth", "family", "home", "unknown")
#: A field on which more than this share of the strangers agree cannot point to one person.
COARSE = 0.05
PERSONAL = frozenset({"own", "birth"})

# The first pattern that a header fits decides, so that "street name" is a home and "place of birth" is no date.
_HEADERS = {
    "unknown": r"(place|town|city|country|region|state|lugar|lieu|luogo|local) ?(of|de|di)? ?(birth|nac|nais|nasc)"
    r"|birth ?(place|town|city|country|region|state)|geburtsort|geboorteplaats|\bpob\b"
    r"|death|died|\bdod\b|muerte|deces|event|regist",
    "home": r"(?<!mail )addr|street|\bhouse|\b(road|apt|flat|home|cell|fax|tel|pc|cp|plz|via|rue|ort|dorp)\b"
    r"|zip|post|phone|mobile|\bcity|town|village|suburb|district|county|municip|province|region|parish|localit"
    r"|\b(state|place)\b|residen|neighbo|direcc|calle|domicil|ciudad|barrio|telef|adres|ville|commune"
    r"|strasse|straat|wohn|woonp|indirizz|enderec|cidade",
    "family": r"sur ?n[ao]m|family|\blast|\bl ?name|maiden|father|mother|parent.* name|patronym|apellido|apelido"
    r"|cognom|sobrenome|famille|nachname|familien|achternaam|efternamn|nazwisko|soyad",
    "birth": r"birth|born|\b(dob|yob|age|edad|eta|idade|alter|b[ymd]|b(year|month|day|date))\b"
    r"|nacim|naiss|nasci|geburt|geboorte",
    "own": r"given|first|fore ?name|middle|christian|initial|full ?name|^(name|nombres?|nome|title)( ?\d)?$|prenom"
    r"|vorname|voornaam|imie|\b(sex[eo]?|gender|genero|sesso|geschlecht|ssn|nin|dni)\b|mail|passport|soc.* sec",
}
_CALENDAR_PART = re.compile(r"\b(year|month|day|yr|mon|ano|mes|dia|annee|mois|jour|jahr|monat|tag)\b")
_YEAR = re.compile(r"(?:1[6-9]|20)\d\d(?:[-/.]?[01]\d[-/.]?[0-3]\d)?")  # alone, or at the start of a date
_LONGEST_ENDING = 3  # letters
#: Dates whose middle 80% spread over more years than this are taken for births, and others for events.
_GENERATION = 25
_CHECKED_RECORDS, _CHECKED_VALUES = 20_000, 2000
#: A name tells a coarse trait if they agree together this many times as often as by chance. A given name and a sex have
#: up to 2; duplicates alone give less, and a street and a town more.
_TELLS_TRAIT = (1.3, 3)
#: The weight of that sign of a given name, so that it outweighs what duplicates add to a name's other associations.
_WEIGHT_OF_TRAIT = 10


def choose_roles(lists: Lists, fields: Mapping[str, Any], given: Any = None) -> dict[str, str]:
    """The role of every field: as `given`, or else by its header, or else by its values."""
    comparators = {name: comparator_for(kind) for name, kind in fields.items()}
    columns = code_fields(lists, fields)
    roles = {name: role_by_header(name) for name in fields} | _checked(given, list(fields))
    untold = [name for name, role in roles.items() if role is None]
    roles |= {name: "birth" for name in untold if _spans_generations(columns[name])}
    if any(roles[name] == "birth" and _CALENDAR_PART.search(header_words(name)) for name in fields):
        roles |= {name: "birth" for name in untold if _CALENDAR_PART.search(header_words(name))}
    names = [name for name in fields if is_name(comparators[name])]
    untold = [name for name in names if roles[name] is None]
    if untold and not any(roles[name] == "own" for name in names):
        others = [columns[name] for name in fields if name not in names and roles[name] != "birth"]
        roles[untold[given_name_scores([columns[name] for name in untold], others).argmax()]] = "own"
    return {name: role or "unknown" for name, role in roles.items()}


def is_name(comparator: Comparator) -> bool:
    return isinstance(comparator, StringComparator | Words) and not isinstance(comparator, Code)


def role_by_header(name: str) -> str | None:
    header = header_words(name)
    return next((role for role, pattern in _HEADERS.items() if re.search(pattern, header)), None)


def is_header_word(word: str) -> bool:
    """Whether a role's stem makes up the word but for an ending, as in "address" and not in "Townsend"."""
    found = (re.match(pattern, word) for pattern in _HEADERS.values())
    return any(own and len(word) - own.end() <= _LONGEST_ENDING for own in found) or word in ("sur", "fore", "e")


def _checked(given: Any, names: Sequence[str]) -> dict[str, str]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"roles must map fields to roles, as in {{'surname': 'family'}}; got {given!r}.")
    by_key = {header_key(name): name for name in names}
    for name, role in given.items():
        if header_key(name) not in by_key:
            raise ValueError(f"roles names {name!r}, but the fields are {', '.join(map(repr, names))}.")
        if not isinstance(role, str) or role not in ROLES:
            raise ValueError(f"Field {name!r} has the unknown role {role!r}. Use one of {', '.join(map(repr, ROLES))}.")
    return {name if name in names else by_key[header_key(name)]: role for name, role in given.items()}


def _spans_generations(column: Column) -> bool:
    """Whether the values are dates or years, of which the middle 80% cover more than a generation."""
    step = len(column.values) // _CHECKED_VALUES + 1
    values, seen = column.values[::step], column.counts[::step]
    if values.dtype == object:
        values = np.array([int(text[:4]) if _YEAR.fullmatch(text) else 0 for text in values])
    years = values[:, 0] if values.ndim == 2 else values
    counts = seen * ((years >= 1600) & (years < 2100))
    if counts.sum() <= 0.8 * seen.sum():
        return False
    return bool(np.ptp(np.quantile(years, [0.1, 0.9], weights=counts, method="inverted_cdf")) > _GENERATION)


def given_name_scores(names: Sequence[Column], others: Sequence[Column]) -> Floats:
    """A given name tells coarse traits, such as a sex. A family name goes with the home and with other family names."""
    scores = np.zeros(len(names))
    for n, name in enumerate(names):
        for other in (other for other in (*names, *others) if other is not name):
            association = _association(name, other)
            if dot(other.counts, other.counts - 1.0) < COARSE * other.counts.sum() ** 2.0:
                scores[n] -= np.log(association)
            elif _TELLS_TRAIT[0] < association < _TELLS_TRAIT[1]:
                scores[n] += _WEIGHT_OF_TRAIT * np.log(association / _TELLS_TRAIT[0])
    return scores


def _association(one: Column, other: Column) -> float:
    """The pairs that agree on both columns, over what chance would give."""
    step = len(one.codes) // _CHECKED_RECORDS + 1
    a, b = one.codes[::step], other.codes[::step]
    a, b = a[(a >= 0) & (b >= 0)], b[(a >= 0) & (b >= 0)]
    chance = agreeing_pairs(a) * agreeing_pairs(b) / max(len(a) * (len(a) - 1), 1)
    return (agreeing_pairs(number_rows([a, b], len(a))) + len(a) + 1) / (chance + len(a) + 1)
