"""Check that a wheel holds the package's tracked files and its compiled kernels, and nothing else.

python .ci/check_wheel.py WHEEL
"""

import subprocess
import sys
import sysconfig
from zipfile import ZipFile

tracked = subprocess.check_output(["git", "ls-files", "linkcr"], text=True).splitlines()
compiled = ["linkcr/_core/_cyutility", *(name.removesuffix(".pyx") for name in tracked if name.endswith(".pyx"))]
expected = {
    "linkcr/py.typed",
    *(name for name in tracked if not name.endswith("meson.build")),
    *(name + sysconfig.get_config_var("EXT_SUFFIX") for name in compiled),
    *(f"{name}.pyi" for name in compiled[1:]),
}
with ZipFile(sys.argv[1]) as wheel:
    found = {name for name in wheel.namelist() if ".dist-info/" not in name and not name.endswith("/")}
if found != expected:
    sys.exit(f"The wheel lacks {sorted(expected - found)}, and should not hold {sorted(found - expected)}.")
print(f"The wheel holds the {len(found)} files that it should.")
