"""Compiled kernels: the inner loops of the comparisons, the search and the samplers.

Python started in a clone imports the clone's source folder, which holds no compiled code. The installed
kernels are then used in its place, provided they were built from the same source.
"""

from importlib import metadata, util
from pathlib import Path


def _installed_kernels(here: Path) -> str:
    advice = "Run `pip install .` in the clone, or start Python from another folder."
    try:
        installed = Path(str(metadata.distribution("linkcr").locate_file("linkcr/_core")))
    except metadata.PackageNotFoundError:
        raise ImportError(f"linkcr was imported from {here.parent}, which is not compiled. {advice}") from None
    for source in (*here.glob("*.pyx"), *here.glob("*.pxd")):
        built_from = installed / source.name
        if not built_from.exists() or built_from.read_bytes() != source.read_bytes():
            raise ImportError(
                f"linkcr was imported from {here.parent}, whose {source.name} differs from the installed one. {advice}"
            )
    return str(installed)


if util.find_spec(f"{__name__}.draws") is None:
    __path__.append(_installed_kernels(Path(__file__).parent))
