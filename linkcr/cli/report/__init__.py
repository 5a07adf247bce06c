"""The HTML report of ``linkcr --out``. It has no public names: the command is the way to it."""
