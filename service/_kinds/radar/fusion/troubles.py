"""Why a sensor is set aside, and what the user can do about it."""

from .sensor import GEOGRAPHIC, METRIC, UNKNOWN, Sensor

PLACE, FRAME, CLOCK = "no place", "other frame", "far clock"
ADVICE = {
    PLACE: "its position is unknown. Give it in the setting `sites`, as {name}=LATITUDE,LONGITUDE, or with "
    "its plots as sensor_x_m and sensor_y_m.",
    FRAME: "some sensors are placed in metres and others by latitude and longitude. Tie the two together "
    "with site_latitude_deg and site_longitude_deg, the place of x = y = 0.",
}
AT_ODDS = (
    "Most reports of sensor {name} lie far from where other sensors have the same addresses, and are not "
    "fused. Check the positions and the clocks of these sensors."
)


def of_place(sensor: Sensor, sensors: list[Sensor], frame: str, tied: bool) -> str:
    """`frame` is that of the first sensor with a place. If `tied`, a setting relates the two sorts."""
    if sensor.frame in (GEOGRAPHIC, METRIC):
        return "" if tied or sensor.frame == frame else FRAME
    if frame != UNKNOWN:
        return PLACE
    # While no sensor has a place, the first is the origin, and plain x and y are taken to share one.
    first = next(each for each in sensors if each.plots or each is sensor)
    plain = all(not each.polar and each.key[1] < 0 for each in (first, sensor))
    return "" if sensor is first or plain else PLACE
