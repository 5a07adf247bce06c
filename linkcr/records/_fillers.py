"""What clerks write for a value that they do not know."""

from linkcr.records._text import fold_code, fold_text

_PHRASES = (
    "unknown; not known; not stated; not available; not recorded; not given; unidentified; unnamed; anonymous; "
    "missing; no name; no data; illegible; n a; n/a; #n/a; n.n.; n.k.; xxx; xxxx; "
    "unknown male; unknown female; john doe; jane doe; "
    # Spanish and Portuguese
    "desconocido; desconocida; sin dato; sin datos; sin información; sin nombre; sin identificar; no identificado; "
    "no identificada; no consta; se ignora; se desconoce; ilegible; anónimo; desconhecido; desconhecida; ignorado; "
    "ignorada; não identificado; não identificada; não informado; sem nome; sem informação; "
    "desconocido/a; no identificado/a; s/d; s/n; n/d; "
    # French and Italian
    "inconnu; inconnue; non identifié; non identifiée; non renseigné; non précisé; non communiqué; "
    "sans nom; anonyme; sconosciuto; sconosciuta; ignoto; ignota; non identificato; non identificata; non noto; "
    # German, Dutch and the Nordic languages
    "unbekannt; keine angabe; k.a.; nicht angegeben; "
    "ohne angabe; nicht bekannt; onbekend; niet bekend; okänd; ukendt; ukjent; tuntematon; "
    # Central and eastern Europe, Greek and Turkish
    "nieznany; nieznana; nieznane; brak danych; neznámý; neznámá; ismeretlen; necunoscut; necunoscută; nepoznat; "
    "nepoznata; nepoznato; i panjohur; e panjohur; неизвестно; неизвестный; неизвестная; неизвестен; не установлено; "
    "нет данных; невідомо; невідомий; невідома; непознат; непознато; άγνωστος; άγνωστη; άγνωστο; bilinmiyor; meçhul; "
    "kimliği belirsiz; "
    "neznan; neznana; neznano; nezināms; nezināma; nežinomas; nežinoma; teadmata; "
    # Arabic
    "مجهول; مجهولة; مجهول الهوية; مجهولة الهوية; غير معروف; غير معروفة; غير معلوم; غير محدد; لا يوجد"
)
_WRITTEN = _PHRASES.split("; ")

# The phrases as they are written, and as text and codes are folded. Four of the folded ones are also names or codes.
FILLER_WORDS = tuple(sorted({*_WRITTEN, *fold_text(_WRITTEN), *fold_code(_WRITTEN)} - {"na", "sd", "sn", "nd"}))
# Each is also somebody's name or a real code, so it gets a warning only where it is common.
FILLERS_IF_COMMON = (
    "na", "nan", "nat", "none", "null", "nn", "nd", "xx", "unk", "999", "9999", "99999", "-99", "-999", "00000",
)  # fmt: skip
FILLER_NUMBERS = (999, 9999, 99999, -99, -999, -9999)
FILLER_DATES = ((1900, 1, 1), (1899, 12, 30), (1899, 12, 31), (1970, 1, 1), (9999, 12, 31), (9999, 99, 99))
