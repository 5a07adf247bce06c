"""Published capture tables. Each key has one digit for each list, 1 where the people counted are on it."""

import pandas as pd

_KOSOVO = {
    "0001": 306, "0010": 936, "0011": 123, "0100": 845, "0101": 31, "0110": 217, "0111": 32, "1000": 1131,
    "1001": 106, "1010": 228, "1011": 42, "1100": 177, "1101": 18, "1110": 181, "1111": 27,
}  # fmt: skip

_UK = {
    "000001": 57, "000010": 316, "000011": 1, "000100": 695, "000101": 6, "000110": 8, "001000": 907, "001001": 31,
    "001010": 10, "001100": 69, "001101": 1, "010000": 463, "010001": 3, "010010": 1, "010100": 19, "011000": 56,
    "011001": 3, "011100": 4, "100000": 54, "100100": 3, "101000": 19, "110000": 15, "110100": 1, "111000": 1,
    "111100": 1,
}  # fmt: skip


def load_kosovo() -> pd.DataFrame:
    """Killings in Kosovo from March to June 1999: 4,400 victims on four lists.

    The lists are exhumations (EXH) and interviews by the American Bar Association (ABA), the Organization for
    Security and Co-operation in Europe (OSCE) and Human Rights Watch (HRW).

    Returns
    -------
    DataFrame of shape (15, 5)
        One 0/1 column for each list, and ``count``.

    References
    ----------
    Ball, Betts, Scheuren, Dudukovich and Asher (2002). Killings and refugee flow in Kosovo, March-June 1999. Report
    to the International Criminal Tribunal for the Former Yugoslavia. Counts as in the R package LCMCR 0.4.14.

    Examples
    --------
    >>> int(load_kosovo()["count"].sum())
    4400
    """
    return _frame(_KOSOVO, ["EXH", "ABA", "OSCE", "HRW"])


def load_uk(n_lists: int = 5) -> pd.DataFrame:
    """Potential victims of human trafficking in the United Kingdom in 2013: 2,744 people on five or six lists.

    The lists are local authorities (LA), non-government organisations (NG), police forces (PF), government
    organisations (GO), the general public (GP) and the National Crime Agency (NCA).

    Parameters
    ----------
    n_lists : {5, 6}, default 5
        With five, PF and NCA are merged into PFNCA.

    Returns
    -------
    DataFrame of shape (18, 6) or (25, 7)
        One 0/1 column for each list, and ``count``. Empty cells have no row.

    References
    ----------
    The UK Home Office's strategic assessment for 2013. Counts as in the R package SparseMSE 2.0.1.

    Examples
    --------
    >>> list(load_uk())
    ['LA', 'NG', 'PFNCA', 'GO', 'GP', 'count']
    """
    if n_lists not in (5, 6):
        raise ValueError(f"n_lists must be 5 or 6; got {n_lists!r}.")
    frame = _frame(_UK, ["LA", "NG", "PF", "GO", "GP", "NCA"])
    if n_lists == 6:
        return frame
    merged = frame.assign(PFNCA=frame["PF"] | frame["NCA"])
    return merged.groupby(["LA", "NG", "PFNCA", "GO", "GP"], as_index=False)["count"].sum()


def _frame(cells: dict[str, int], lists: list[str]) -> pd.DataFrame:
    return pd.DataFrame([[*map(int, pattern), count] for pattern, count in cells.items()], columns=[*lists, "count"])
