"""Run the README's example, and save the picture that it draws."""

import re
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent
PICTURE = DOCS / "_static/size.png"

(example,) = re.findall(r"```python\n(.*?)```", (DOCS.parent / "README.md").read_text(encoding="utf-8"), re.DOTALL)
names = {}
exec(example, names)
names["ax"].figure.savefig(PICTURE, dpi=90)
Image.open(PICTURE).convert("RGB").quantize(64).save(PICTURE, optimize=True)  # a small palette makes a small file
