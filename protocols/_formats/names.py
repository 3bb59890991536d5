"""The order of files' names, and which of them are images."""

import re
from pathlib import Path

IMAGE_ENDINGS = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".pgm", ".ppm")


def natural(name: str) -> list[str | int]:
    """A key that sorts `2.png` before `10.png`."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", name.casefold()))]


def images_in(folder: Path) -> list[Path]:
    """In natural order. Of several types, the commonest: the others are previews and the like."""
    found = [
        path for path in folder.iterdir() if path.suffix.lower() in IMAGE_ENDINGS and path.name[0] != "."
    ]
    endings = [path.suffix.lower() for path in found]
    commonest = max(IMAGE_ENDINGS, key=endings.count)
    return sorted(
        (path for path in found if path.suffix.lower() == commonest), key=lambda path: natural(path.name)
    )
