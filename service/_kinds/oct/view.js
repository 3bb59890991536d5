// OCT: the signal with its envelope, phase and frequency with lock, and a B-scan or the stream's recent past.

import { BLUE, GREEN, GREY, ORANGE, WHITE } from "./colours.js";
import { runs, View } from "./plot.js";
import { extent, Limits } from "./scale.js";
import { figures, fixed, prefixed, whole } from "./text.js";

const LEVEL = "input units";
const leftRem = 6.2; // Room for long ticks, so that the three plots stay aligned.

/** The input's range in each bin, stretched to meet the bin before: a bin of one sample has no height. */
function joined({ signal_min: low, signal_max: high }) {
  return [
    low.map((value, i) => (high[i - 1] < value ? high[i - 1] : value)),
    high.map((value, i) => (low[i - 1] > value ? low[i - 1] : value)),
  ];
}

export class OctView extends View {
  #brightness = new Limits();

  constructor(stage) {
    super(stage, "oct");
    const signal = (this.signal = this.plot("signal", "Signal", {
      labels: ["", `Signal (${LEVEL})`],
      leftRem,
    }));
    this.setSignal = signal.band(BLUE, 0.55);
    this.setDoubt = [signal.band(ORANGE, 0.35), signal.band(ORANGE, 0.35)];
    this.setEnvelope = [signal.line(ORANGE), signal.line(ORANGE)];
    this.setBackground = signal.line(WHITE, { line_width: 1, line_dash: [4, 4], line_alpha: 0.7 });
    this.setPeaks = signal.dots(WHITE, 8, { marker: "inverted_triangle" });
    signal.key("Input", BLUE, "band");
    signal.key("Envelope", ORANGE, "line");
    signal.key("±2σ", ORANGE, "band");
    signal.key("Background", WHITE, "dashed");
    this.peakKey = signal.key("Peak", WHITE, "▼");

    this.phase = this.plot("phase", "Phase", { labels: ["", "Φ (rad)"], x: signal.x, leftRem });
    this.frequency = this.plot("frequency", "Frequency", {
      labels: ["", "f (cycles/sample)"],
      x: signal.x,
      leftRem,
    });
    this.setLock = [this.phase, this.frequency].map((plot) => {
      plot.yAxis.ticker.desired_num_ticks = 4;
      plot.key("Locked", GREEN, "band");
      return plot.layer("vstrip", ["x0", "x1"], { fill_color: GREEN, fill_alpha: 0.16, line_color: null });
    });
    this.setPhase = [this.phase.dots(GREY, 2, { fill_alpha: 0.5 }), this.phase.dots(WHITE, 3)];
    this.setFrequency = [
      this.frequency.line(GREY, { line_width: 1, line_alpha: 0.5 }),
      this.frequency.line(WHITE),
    ];

    const past = (this.past = this.plot("image", "", { labels: ["", ""] }));
    this.setImage = past.image();
    this.setPastSignal = past.band(BLUE, 0.55);
    this.setPastEnvelope = [past.line(ORANGE), past.line(ORANGE)];
    this.pastKeys = [past.key("Input", BLUE, "band"), past.key("Envelope", ORANGE, "line")];
  }

  table() {
    return this.frame.tables.signal;
  }

  resetZoom() {
    this.#brightness = new Limits();
    super.resetZoom();
  }

  draw(facts, tables) {
    const { signal, peaks } = tables;
    const framed = facts.scan !== null;
    this.#drawSignal(facts, signal, peaks, framed);
    if (framed) this.#drawBScan(facts, tables.b_scan);
    else this.#drawPast(facts, tables.past);
    const locked = signal.locked.reduce((sum, each) => sum + (each > 0), 0) / signal.locked.length;
    const top = signal.amplitude.indexOf(extent(signal.amplitude)[1]);
    return [
      framed ? ["A-scan", whole(facts.scan)] : ["Sample", whole(signal.sample.at(-1) + facts.bin_samples)],
      [
        "Lock",
        locked ? `${fixed(100 * locked, 0, "%")} of ${framed ? "scan" : "view"}` : "No fringe",
        !locked,
      ],
      [
        "Highest envelope",
        `${figures(signal.amplitude[top])} ± ${figures(signal.amplitude_std[top], "", 2)}`,
      ],
      ["Fringe there", figures(1 / signal.frequency[top], "samples")],
      ["Background there", figures(signal.background[top], "", 4)],
      ["Sample rate", facts.rate_hz ? prefixed(facts.rate_hz, "Hz") : "Not given"],
    ];
  }

  #drawSignal(facts, signal, peaks, framed) {
    const { background, amplitude, locked } = signal;
    // A continuous stream is drawn against its newest sample, so that a zoomed window stays on the data.
    const unit = framed || !facts.rate_hz ? 1 : 1 / facts.rate_hz;
    const origin = framed ? facts.first_sample : signal.sample.at(-1) + facts.bin_samples;
    const half = (facts.bin_samples * unit) / 2;
    const x = signal.sample.map((sample) => (sample - origin) * unit + half);
    const label = framed ? "Depth (samples)" : `Time from newest (${facts.rate_hz ? "s" : "samples"})`;
    for (const plot of [this.signal, this.phase, this.frequency]) plot.xAxis.axis_label = label;
    this.signal.x.set(framed ? 0 : x[0] - half, x.at(-1) + half);

    const edge = (side, sigmas) =>
      background.map(
        (level, i) => level + side * Math.max(0, amplitude[i] + (sigmas && sigmas * signal.amplitude_std[i])),
      );
    const envelope = [edge(1, 0), edge(-1, 0)];
    this.setSignal(x, ...joined(signal));
    [1, -1].forEach((side, i) => {
      this.setDoubt[i](x, edge(side, -2), edge(side, 2));
      this.setEnvelope[i](x, envelope[i]);
    });
    this.setBackground(x, background);
    const [low, high] = extent(signal.signal_min, signal.signal_max, ...envelope);
    const above = (at, i) =>
      background[Math.floor(at / facts.bin_samples)] + peaks.peak_height[i] + 0.04 * (high - low);
    this.setPeaks(peaks.peak_position, peaks.peak_position.map(above));
    this.peakKey.hidden = !framed;
    this.signal.y.fit(low, high, 0.08);

    const held = runs(x.length, (i) => locked[i] > 0);
    for (const set of this.setLock)
      set(
        held.map(([first]) => x[first] - half),
        held.map(([, end]) => x[end - 1] + half),
      );
    const where = (values, wanted) => values.map((value, i) => (locked[i] > 0 === wanted ? value : NaN));
    this.setPhase[0](x, where(signal.phase_rad, false));
    this.setPhase[1](x, where(signal.phase_rad, true));
    this.phase.y.set(-3.5, 3.5);
    this.setFrequency[0](x, signal.frequency);
    this.setFrequency[1](x, where(signal.frequency, true));
    this.frequency.y.fit(...extent(held.length ? where(signal.frequency, true) : signal.frequency), 0.3);
  }

  #drawBScan(facts, image) {
    this.#clearPast(true);
    this.past.title(facts.column_scans > 1 ? `B-scan, highest of ${facts.column_scans} A-scans` : "B-scan");
    this.past.label("Position from newest (A-scans)", "Depth (samples)");
    if (!image) return this.setImage();
    const [width, depth] = [image.scan.length * facts.column_scans, image.envelope.depth * facts.row_samples];
    const top = this.#brightness.fit(0, facts.highest_envelope ?? NaN, 0.02)?.[1];
    this.setImage(image.envelope, {
      box: [-width, 0, width, depth],
      limits: top && [0, 0.8 * top],
      unit: LEVEL,
    });
    this.past.x.set(-Math.min(facts.image_scans, Math.max(width, 8)), 0);
    this.past.y.set(depth, 0);
  }

  #drawPast(facts, past) {
    this.#clearPast(false);
    this.past.title("History");
    this.past.label(facts.rate_hz ? "Time (s)" : "Time (samples)", `Signal (${LEVEL})`);
    const x = past.sample.map((sample) => sample / (facts.rate_hz || 1));
    this.setPastSignal(x, ...joined(past));
    this.setPastEnvelope[0](x, past.envelope_min);
    this.setPastEnvelope[1](x, past.envelope_max);
    this.past.x.set(x[0], x.at(-1));
    this.past.y.fit(...extent(past.signal_min, past.signal_max, past.envelope_min, past.envelope_max));
  }

  #clearPast(framed) {
    for (const key of this.pastKeys) key.hidden = framed;
    for (const set of framed ? [this.setPastSignal, ...this.setPastEnvelope] : [this.setImage]) set();
  }
}
