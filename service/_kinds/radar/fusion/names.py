"""A sensor is known by its number, its ASTERIX category and its feed, written `107/21@2`."""

import re

Key = tuple[int, int, int]
"""Number, category and feed. -1 stands for one that is not given."""

_SITE = re.compile(r"(\d+)?(?:/(\d+))?(?:@(\d+))?=([^,]+),([^,]+)(?:,([^,]+))?")
_FORM = "Write SENSOR=LATITUDE,LONGITUDE[,HEIGHT] for each, as in 7=41.296,2.095;107/10=41.297,2.078"


def spell(key: Key) -> str:
    return str(max(key[0], 0)) + "".join(
        f"{sign}{part}" for sign, part in zip("/@", key[1:], strict=True) if part >= 0
    )


def parse_sites(text: str | None) -> dict[Key, list[float]]:
    """The setting `sites`, as latitude, longitude and perhaps height for each pattern of a name."""
    sites = {}
    for entry in filter(None, re.sub(r"\s", "", text or "").split(";")):
        found = _SITE.fullmatch(entry)
        if not found or not any(found.groups()[:3]):
            raise ValueError(f"{entry!r} is no site. {_FORM}")
        try:
            place = [float(part) for part in found.groups()[3:] if part]
        except ValueError:
            raise ValueError(f"{entry!r} has no numbers for its place. {_FORM}") from None
        if not (abs(place[0]) <= 90 and -180 <= place[1] <= 360 and abs(place[-1]) <= 40_000):
            raise ValueError(f"{entry!r} is no place on Earth. Give degrees, and the height in metres")
        sites[tuple(int(part or -1) for part in found.groups()[:3])] = place
    return sites


def site_of(key: Key, sites: dict[Key, list[float]]) -> list[float] | None:
    """That of the fullest pattern which fits."""
    fitting = [
        each for each in sites if all(part in (-1, max(own, 0)) for part, own in zip(each, key, strict=True))
    ]
    return sites[min(fitting, key=lambda each: each.count(-1))] if fitting else None
