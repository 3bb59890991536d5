"""The reference scene of RASS, and small instrument files, for tests and benchmarks."""

import itertools

import numpy as np
from scipy.signal import savgol_filter

from samplewise.service import _kinds, estimator

HEIGHT = np.arange(40.0, 1001.0, 20.0)
STD = 0.5 + 1.5e-3 * HEIGHT


def doppler(virtual_c, radar_hz=915e6):
    return 2 * radar_hz * 20.047 * np.sqrt(virtual_c + 273.15) / 299_792_458


def radiosondes(data):
    """Each ascent as the truth at the gates and at the ground."""
    files = sorted((data / "sounding" / "radiosondes").glob("*.csv"))
    ascents = [np.loadtxt(path, delimiter=",", skiprows=1) for path in files]
    return [(np.interp(HEIGHT, ascent[:, 0], ascent[:, 1]), ascent[0, 1]) for ascent in ascents]


def inversion(base_m, strength_k=15.0, depth_m=300.0):
    inside = np.clip(HEIGHT - base_m, 0, depth_m)
    return 12.0 - 0.0065 * (HEIGHT - inside) + strength_k * inside / depth_m, 12.0


def chain(correlation, gates=len(HEIGHT)):  # noqa: B008
    return correlation ** np.abs(np.subtract.outer(np.arange(gates), np.arange(gates)))


def fields_of(outputs, what="estimates"):
    return [o.fields for o in outputs if o.what == what and (what == "notices" or len(o.fields["height_m"]))]


def sounding(time_s, virtual_c, height=HEIGHT, **more):
    return {
        "time_s": time_s,
        "height_m": height,
        "virtual_temperature_c": virtual_c,
        "complete": True,
        **more,
    }


def score(
    truths, soundings, runs, correlation=0.0, wild=0.0, shared=0.0, missing=0.0, change=None, **settings
):
    """For each sounding in turn: the mean RMS error, and the share of gates inside the 95% interval."""
    colour = np.linalg.cholesky(chain(correlation))
    errors, covered = np.zeros(soundings), np.zeros(soundings)
    for seed, ((start, ground), _) in enumerate(itertools.product(truths, range(runs))):
        rng = np.random.default_rng(seed)
        rass = estimator("rass", ground_temperature_c=ground, **settings)
        for k in range(soundings):
            truth = start + (change(k) if change else 0.0)
            read = truth + STD * (colour @ rng.normal(size=len(STD))) + shared * rng.normal()
            jumps = rng.choice([-1, 1], len(STD)) * rng.uniform(3, 20, len(STD))
            read += jumps * (rng.random(len(STD)) < wild)
            read[rng.random(len(STD)) < missing] = np.nan
            block = {"time_s": 60.0 * k, "height_m": HEIGHT, "doppler_hz": doppler(read), "complete": True}
            (result,) = fields_of(rass.feed(block))
            miss = result["virtual_temperature_c"] - truth
            errors[k] += np.sqrt(np.mean(miss**2))
            covered[k] += np.mean(np.abs(miss) <= 1.96 * result["virtual_temperature_std_k"])
    return errors / (runs * len(truths)), covered / (runs * len(truths))


def plain_mean_error(soundings):
    return np.sqrt(np.mean(STD**2) / soundings)


def smoothed_mean_error(truths, soundings):
    """With the window and degree that prove best for this many soundings."""
    rng, truth = np.random.default_rng(0), np.array([profile for profile, _ in truths])[:, None]
    mean = truth + STD * rng.normal(size=(len(truth), 200, len(STD))) / np.sqrt(soundings)
    fits = (savgol_filter(mean, window, degree) for window in range(5, 49, 2) for degree in (1, 2, 3))
    return min(np.sqrt(np.mean((fit - truth) ** 2, axis=-1)).mean() for fit in fits)


def blocks_of(kind, path, **settings):
    adapter = _kinds.load(kind)
    return list(adapter.read(path, adapter.settings(**settings)))


def simulated(kind, count, **scene):
    adapter = _kinds.load(kind)
    return list(itertools.islice(adapter.simulate(adapter.scene(**scene)), count))


def run(kind, blocks, **settings):
    sounder = estimator(kind, **settings)
    return [output for block in blocks for output in sounder.feed(block)] + sounder.finish()


def stacked(outputs, name):
    return np.array([fields[name] for fields in fields_of(outputs)])


def hidden_misses(blocks, folds):
    """Hide a tenth of the readings at a time. The misses of interpolation, the forecast and the estimate."""
    read, height = np.array([block["virtual_temperature_c"] for block in blocks]), blocks[0]["height_m"]
    fold, misses = np.random.default_rng(0).integers(0, 10, read.shape), []
    for k in range(folds):
        hidden = fold == k
        shown = np.where(hidden, np.nan, read)
        outputs = run(
            "rass", [{**b, "virtual_temperature_c": row} for b, row in zip(blocks, shown, strict=True)]
        )
        between = [np.interp(height, height[~np.isnan(row)], row[~np.isnan(row)]) for row in shown]
        guesses = between, stacked(outputs, "expected_raw_c"), stacked(outputs, "virtual_temperature_c")
        misses.append((np.array(guesses) - read)[:, hidden])
    return np.concatenate(misses, axis=1)


def vendor_misses(path, outputs):
    """How far the winds' speeds and directions are from those in a METEK file."""
    lines = path.read_text().splitlines()
    speed, direction = (
        np.array([x[3:].split() for x in lines if x[:3] == f"{row}  "], float) for row in "VD"
    )
    turn = (stacked(outputs, "direction_deg") - direction + 180) % 360 - 180
    return np.abs(stacked(outputs, "speed_m_s") - speed), np.abs(turn)


def metek_text(stamp, heights, rows, ground=12.5, angles=""):
    def cells(values):
        return "".join(" " * 6 if value is None else f"{value:>6}" for value in values)

    header = f"SDR {stamp} AVE   600 MIN    30 MAX{heights[-1] + 10:6} NOI   900{angles} TMP{ground:>6}"
    lines = [header, "H  " + cells([*heights, 910, 930]), *(f"{k:3}{cells(v)}" for k, v in rows.items())]
    return "\r\n".join(lines) + "\r\n"


def noaa_text(time, rows, labels="HT T Tc W QC_T QC_Tc QC_W CNT CNT CNT SNR SNR SNR"):
    head = f" ABC\n RASS    rev 5.1\n  50.00  10.00  100\n  {time}\n   5  1  {len(rows)}\n 5:10 (3.0)\n"
    return f"{head}  10 20 400 20\n 409.6 4000 25 400\n  0 90.0\n {labels}\n" + "\n".join(rows) + "\n$\n"


def filterpy_pass(height, reading, std, q, start, spread):
    """FilterPy's filter and smoother on the model of degree 1 with independent errors, set up once."""
    from filterpy.common import Q_continuous_white_noise
    from filterpy.kalman import KalmanFilter

    dz = (height[1] - height[0]) / 100
    peer = KalmanFilter(2, 1)
    peer.F, peer.H = np.array([[1, dz], [0, 1]]), np.array([[1.0, 0]])
    peer.Q = Q_continuous_white_noise(2, dz, q)
    variances = list(std**2)

    def once():
        peer.x, peer.P = np.array(start), np.diag(np.square(spread))
        means, covariances, _, _ = peer.batch_filter(reading, Rs=variances, update_first=True)
        means, covariances, _, _ = peer.rts_smoother(means, covariances)
        return means[:, 0], covariances[:, 0, 0]

    return once
