"""Files that a command will write are checked first, so that a slip in a name does not waste its work."""

import re
from collections.abc import Iterable
from pathlib import Path

from clearwell.errors import InputError

# matplotlib's formats; it is too slow to import just to ask.
_PICTURE = r"\.(png|svgz?|pdf|e?ps|jpe?g|tiff?|webp|gif|avif|raw|rgba|pgf)"


def check_destinations(inputs: Iterable[Path], out: Path | None = None, plot: Path | None = None) -> None:
    existing = [path for path in inputs if path.exists()]
    for path in filter(None, (out, plot)):
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        if not path.parent.is_dir():
            raise InputError(f"{path}: its folder does not exist")
        if path.exists() and any(map(path.samefile, existing)):
            raise InputError(f"{path}: this would overwrite one of the command's inputs; choose another name")
    if plot and not re.fullmatch(_PICTURE, plot.suffix.lower()):
        raise InputError(f"{plot}: a picture's name ends in .png, .svg or .pdf")
    if out and plot and out.resolve() == plot.resolve():
        raise InputError(f"{plot}: the picture would overwrite the result; give each its own name")
