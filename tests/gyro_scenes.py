"""Simulated gyros with known terms, and short ways to run the estimator."""

import numpy as np

from samplewise.service._files.reading import FileSettings, read_blocks
from samplewise.service._kinds.gyro.kind import GYRO
from samplewise.service._kinds.gyro.settings import GyroScene, GyroSettings
from samplewise.service._kinds.gyro.simulator import Gyroscope
from samplewise.service._kinds.gyro.terms import GYRO as TERMS

Q, N, B, K, R = FIELDS = [term.field for term in TERMS]
LASER = {Q: 0.35, N: 0.001}
MEMS = {Q: 0.0, N: 0.3, B: 8.0, K: 40.0}


def rates(samples, **scene):
    """One simulated axis, in °/h."""
    return Gyroscope(GyroScene(axes=1, **scene)).draw(samples)[0][0]


def build(**settings):
    return GYRO.build(GyroSettings(**settings))


def run(*blocks, **settings):
    estimator = build(**settings)
    return [output for block in blocks for output in estimator.feed(block)] + estimator.finish()


def analyse(samples, rate_hz=100, **settings):
    """The last report's first axis, for evenly spaced rates in °/h."""
    return run({"samples": samples}, unit="deg/h", rate_hz=rate_hz, **settings)[-1].fields["axes"][0]


def joined(outputs, field):
    return np.concatenate([output.fields[field] for output in outputs if output.what == "cleaned"])


def score(axes, truth):
    """For each term: in how many runs its interval covers the truth, and in how many it is claimed."""
    true = {field: abs(truth.get(field, 0.0)) for field in FIELDS}
    return {
        field: (
            sum(axis["intervals"][field][0] <= true[field] <= axis["intervals"][field][1] for axis in axes),
            sum(axis[field] is not None for axis in axes),
        )
        for field in FIELDS
    }


def drawn(seed):
    """A gyro drawn at random over orders of magnitude: its scene, its rates in °/h, and its bumps."""
    random = np.random.default_rng([seed, 20])

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    rate_hz, count, walk = between(5, 400), int(between(3e4, 3e5)), between(1e-3, 3)
    length_s, scene = count / rate_hz, {"rate_hz": rate_hz, "seed": seed, Q: 0.0, N: walk}

    def variance(tau_s):
        return sum((t.line * scene.get(t.field, 0) / t.factor * tau_s**t.power) ** 2 for t in TERMS)

    # Each further term equals the white noise at some τ.
    for term, chance, tau_s in (
        (TERMS[0], 0.35, between(1, 100) / rate_hz),
        (TERMS[2], 0.5, between(30 / rate_hz, length_s / 30)),
        (TERMS[3], 0.4, between(100 / rate_hz, length_s / 30)),
        (TERMS[4], 0.15, between(length_s / 100, length_s / 10)),
    ):
        if random.random() < chance:
            scene[term.field] = 60 * walk / tau_s**0.5 * term.factor / (term.line * tau_s**term.power)
    sample_std = variance(1 / rate_hz) ** 0.5
    if random.random() < 0.5:  # Its hump is 1 to 30 times the variance of all else there.
        time_s = between(max(3 / rate_hz, 0.25), length_s / 100)
        std = (between(1, 30) * variance(1.89 * time_s) / 0.381) ** 0.5
        scene |= {"gauss_markov_time_s": time_s, "gauss_markov_std_deg_h": std}
    if random.random() < 0.4:
        frequency_hz = between(0.003, 0.49) * rate_hz
        amplitude = between(0.5, 10) * variance(max(0.37 / frequency_hz, 1 / rate_hz)) ** 0.5
        scene |= {"line_frequency_hz": frequency_hz, "line_amplitude_deg_h": amplitude}
    signal, bumps = rates(count, **scene), []
    size = max(sample_std, np.std(np.diff(signal[::8])))
    for _ in range(random.integers(1, 4) * (random.random() < 0.4)):
        width = max(round(between(0.2, 5) * rate_hz), 4)
        start, phase = random.integers(count - width), np.linspace(0, np.pi, width)
        shape = np.sin(phase) * np.cos(phase * random.choice([0, 2, width / 4]))
        signal[start : start + width] += between(10, 3000) * size * shape
        bumps.append((start, start + width))
    return scene, signal, bumps


def judged(seed):
    """For a drawn gyro, by term: whether it is there, whether it is reported, and whether it is covered."""
    scene, signal, bumps = drawn(seed)
    report = run({"samples": signal}, unit="deg/h", rate_hz=scene["rate_hz"], report_interval_s=1e9)[
        -1
    ].fields
    (axis,), found = report["axes"], {}
    for term in TERMS:
        true, (low, high) = scene.get(term.field, 0), axis["intervals"].get(term.field, (np.nan, np.nan))
        found[term.symbol] = bool(true), axis[term.field] is not None, low <= true <= high
    for name in ("std_deg_h", "time_s"):
        true, humps = scene.get(f"gauss_markov_{name}", 0), axis["gauss_markov"]
        low, high = humps[0]["intervals"][name] if humps else (0, 0)
        found[name] = bool(true), bool(humps), low <= true <= high
    found["second"] = False, len(axis["gauss_markov"]) > 1, True
    true, lines = scene.get("line_frequency_hz", 0), axis["lines"]
    right = len(lines) == 1 and abs(lines[0]["frequency_hz"] - true) < 0.02 * true
    right = right and abs(lines[0]["amplitude_deg_h"] / scene["line_amplitude_deg_h"] - 1) < 0.2
    found["line"] = bool(true), bool(lines), right
    spans = [np.multiply([*each.values()], scene["rate_hz"]) for each in report["disturbances"]]
    caught = all(any(start < (a + b) / 2 < stop for start, stop in spans) for a, b in bumps)
    found["bump"] = bool(bumps), bool(spans), caught
    return found, report


def nist_vector():
    """The 1,000 values of NIST SP 1065."""
    values = [1234567890]
    for _ in range(999):
        values.append(16807 * values[-1] % 2147483647)
    return np.array(values) / 2147483647


def recordings(folder):
    """Each real recording: its settings, and its rates in °/h as a reader other than ours gives them."""
    from rosbags.highlevel import AnyReader

    radian = np.degrees(3600)
    yield "ring_laser.imu", {}, np.loadtxt(folder / "ring_laser.imu", comments="%")[3:, :3] * 10
    table = np.loadtxt(folder / "vectornav_ros.csv", delimiter=",", skiprows=1, usecols=(17, 18, 19))
    yield "vectornav_ros.csv", {}, table * radian
    with AnyReader([folder / "vectornav.bag"]) as bag:
        messages = bag.messages([each for each in bag.connections if each.topic == "/imu"])
        vectors = [bag.deserialize(raw, each.msgtype).imu.angular_velocity for each, _, raw in messages]
    yield "vectornav.bag", {}, np.array([(v.x, v.y, v.z) for v in vectors]) * radian
    phone = np.loadtxt(folder / "phone.txt")[:, 1:4] * radian
    yield "phone.txt", {"unit": "rad/s", "column": "1,2,3"}, phone
    phase = np.loadtxt(folder / "nist_1000_phase.dat")
    yield "nist_1000_phase.dat", {"unit": "arcsec", "cumulative": True, "rate_hz": 1}, np.diff(phase)[:, None]


def read(path, **settings):
    """All outputs for a file."""
    blocks = read_blocks(GYRO, path, GyroSettings(**settings), FileSettings())
    return run(*(block for _, block in blocks), **settings)


def against_allantools(report, rates):
    """The largest relative differences from batch `oadev`: where exact, and where strided."""
    import allantools

    exact, strided = [0.0], [0.0]
    for axis, column in zip(report["axes"], rates.T, strict=True):
        tau = np.array(axis["tau_s"])
        _, expected, *_ = allantools.oadev(column, data_type="freq", taus=np.rint(tau * report["rate_hz"]))
        error = np.abs(axis["adev_deg_h"] / expected - 1)
        exact += list(error[tau <= report["exact_tau_s"]])
        strided += list(error[tau > report["exact_tau_s"]])
    return max(exact), max(strided)


def heated(seed):
    """A drawn gyro whose bias follows a drawn temperature: the course, the true slope, and what is reported.

    It has no rate ramp, as nothing can tell that from a steady warming.
    """
    scene, random = drawn(seed)[0] | {R: 0.0}, np.random.default_rng([seed, 21])
    count = int(np.exp(random.uniform(np.log(3e4), np.log(3e5))))
    signal, share = rates(count, **scene), np.arange(count) / count
    courses = {
        "Warming up": 1 - np.exp(-share * 10 ** random.uniform(0, 1.5)),
        "A steady rise": share,
        "Cycles": np.sin(2 * np.pi * (share * 10 ** random.uniform(0, 1.5) + random.random())),
        "A random walk": np.cumsum(random.normal(size=count)),
    }
    course = list(courses)[seed % len(courses)]
    range_k, step_k = 10 ** random.uniform(-0.3, 1.3), 10 ** random.uniform(-3, -1)
    change_k = courses[course] * range_k / np.ptp(courses[course])
    read_c = step_k * np.rint((25 + change_k) / step_k + random.normal(0, 0.5, count))
    # The drift is 0.3 to 100 times the scatter of the means over a sixteenth of the run.
    scatter = signal[: count // 16 * 16].reshape(16, -1).mean(axis=1).std()
    slope = random.choice([-1, 1]) * 10 ** random.uniform(-0.5, 2) * scatter / change_k.std()
    block = {"samples": signal + slope * change_k, "temperature_c": read_c}
    outputs = run(block, unit="deg/h", rate_hz=scene["rate_hz"], report_interval_s=1e9)
    return course, slope, outputs[-1].fields["axes"][0]["temperature"]
