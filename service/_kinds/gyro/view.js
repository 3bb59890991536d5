// Gyro: one axis's Allan curves with limits, fit and slopes, its spectrum, and every axis's terms.

import { BLUE, GREEN, GREY, GROUND, ORANGE, PURPLE, WHITE } from "./colours.js";
import { View } from "./plot.js";
import { extent } from "./scale.js";
import { describe, duration, element, figures, whole, write } from "./text.js";

// Each term's letter, name, field and unit, and its line on the plot: factor × value × τ^slope.
const GYRO = [
  ["Q", "Quantization", "quantization_arcsec", "arcsec", Math.sqrt(3), -1],
  ["N", "Angle random walk", "angle_random_walk_deg_sqrt_h", "°/√h", 60, -0.5],
  ["B", "Bias instability", "bias_instability_deg_h", "°/h", 0.664, 0],
  ["K", "Rate random walk", "rate_random_walk_deg_h_sqrt_h", "°/h/√h", 1 / (60 * Math.sqrt(3)), 0.5],
  ["R", "Rate ramp", "rate_ramp_deg_h2", "°/h²", 1 / (3600 * Math.SQRT2), 1],
];
const ACCELEROMETER = [
  ["Q", "Quantization", "quantization_m_s", "m/s", Math.sqrt(3), -1],
  ["N", "Velocity random walk", "velocity_random_walk_m_s_sqrt_s", "m/s/√s", 1, -0.5],
  ["B", "Bias instability", "bias_instability_m_s2", "m/s²", 0.664, 0],
  ["K", "Accel. random walk", "acceleration_random_walk_m_s2_sqrt_s", "m/s²/√s", 1 / Math.sqrt(3), 0.5],
  ["R", "Acceleration ramp", "acceleration_ramp_m_s3", "m/s³", Math.SQRT1_2, 1],
];
const CURVES = ["adev", "adev_low", "adev_high", "fit"];
const SENSORS = [
  { list: "axes", name: "Gyro", ending: "deg_h", unit: "°/h", terms: GYRO },
  { list: "accelerometers", name: "Accel.", ending: "m_s2", unit: "m/s²", terms: ACCELEROMETER },
];
const SLOPES = { "-1": "−1", "-0.5": "−½", 0: "0", 0.5: "+½", 1: "+1" };

/** Values that a logarithmic axis can show, one for each τ. */
const positive = (tau, values) => Float64Array.from(tau ?? [], (_, i) => (values?.[i] > 0 ? values[i] : NaN));

/** Q and N as each method reads them, and the check on the wavelet split. */
function splitEntries({ split, unsplit }) {
  const check = split.bounded ? "Bounded, as it should be" : "Wanders";
  return [
    ...GYRO.slice(0, 2).map(([letter, , name, unit]) => [
      `${letter} from raw / from parts`,
      `${figures(unsplit?.[name])} / ${figures(split[name])} ${unit}`,
    ]),
    ["Split", `Depth ${whole(split.depth)}, delay ${figures(split.delay_s, "s")}`],
    [
      "Integral of the quantization part",
      split.bounded === null ? "Not known yet" : check,
      split.bounded === false,
    ],
  ];
}

/** What the data show beside the five terms. */
function foundEntries({ gauss_markov: humps, lines, temperature }, { ending, unit }) {
  return [
    ...(humps ?? []).map((hump) => [
      "Gauss-Markov bias",
      `${figures(hump[`std_${ending}`], unit)}, ${figures(hump.time_s, "s")}`,
    ]),
    ...(lines ?? [])
      .slice(0, 2)
      .map((line) => [
        "Line",
        `${figures(line.frequency_hz, "Hz", 4)}, ${figures(line[`amplitude_${ending}`], unit)}`,
      ]),
    ...(temperature ? [["Temperature slope", figures(temperature[`slope_${ending}_k`], `${unit} per K`)]] : []),
  ];
}

/** A logarithmic range that moves in half decades. */
const outwards = ([least, most]) => [
  10 ** (Math.floor(2 * Math.log10(least) - 0.1) / 2),
  10 ** (Math.ceil(2 * Math.log10(most) + 0.1) / 2),
];

export class GyroView extends View {
  #axis = 0;
  #sensor = SENSORS[0];

  constructor(stage) {
    super(stage, "gyro");
    const labels = ["Averaging time τ (s)", ""];
    const plot = (this.allan = this.plot("allan", "Allan deviation", { labels, type: "log" }));
    for (const grid of plot.grids)
      grid.setv({ minor_grid_line_color: grid.grid_line_color, minor_grid_line_alpha: 0.45 });
    this.setSlopes = plot.line(GREY, { line_width: 1, line_dash: [2, 3] });
    this.setLimits = plot.band(BLUE, 0.25);
    this.setCleaned = plot.line(GREEN, { line_width: 2 });
    this.setCleanedMarks = plot.dots(GREEN, 6, { marker: "triangle" });
    this.setFit = plot.line(ORANGE, { line_width: 2 });
    this.setQuantization = plot.line(PURPLE, { line_width: 2.5, line_dash: [8, 8] });
    this.setRaw = plot.dots(BLUE, 6);
    this.setNames = plot.text(WHITE, {
      text_baseline: "top",
      y_offset: 12,
      text_align: "center",
      background_fill_color: GROUND,
    });
    plot.key("Raw", BLUE, "●");
    plot.key("68% limits", BLUE, "band");
    plot.key("Cleaned", GREEN, "▲");
    plot.key("Quantization", PURPLE, "dashed");
    plot.key("Fit", ORANGE, "line");
    plot.key("Slopes", GREY, "dotted");
    this.spectrum = this.plot("spectrum", "Spectrum", { labels: ["Frequency (Hz)", ""], type: "log" });
    this.setLines = this.spectrum.line(ORANGE, { line_width: 1.5, line_dash: [4, 4] });
    this.setDensity = this.spectrum.line(BLUE, { line_width: 2 });
    this.spectrum.key("Density", BLUE, "line");
    this.spectrum.key("Lines", ORANGE, "dashed");
    const panel = this.panel("terms", "Noise terms");
    this.choices = panel.firstChild.appendChild(element("span", { className: "choices" }));
    [this.terms, this.verdict, this.message, this.split] = ["table", "p", "p", "dl"].map((tag) =>
      panel.appendChild(element(tag)),
    );
  }

  table() {
    const axes = this.frame.facts[this.#sensor.list];
    const column = (pick) => axes.flatMap((axis) => axis.tau_s.map((tau, i) => pick(axis, i, tau)));
    const raw = ["tau_s", ...CURVES.map((name) => `${name}_${this.#sensor.ending}`)];
    const part = (name) => column(({ split }, _, tau) => split?.[name]?.[split.tau_s.indexOf(tau)]);
    return Object.fromEntries([
      ["axis", column((axis) => String(axis.name))],
      ...raw.map((name) => [name, column((axis, i) => axis[name]?.[i])]),
      ...["cleaned_adev_deg_h", "quantization_adev_deg_h"].map((name) => [name, part(name)]),
    ]);
  }

  draw(report) {
    if (!report[this.#sensor.list]?.[this.#axis]) [this.#sensor, this.#axis] = [SENSORS[0], 0];
    const axes = report[this.#sensor.list];
    const axis = axes[this.#axis] ?? {};
    this.#drawChoices(report);
    this.#drawCurves(axis);
    this.#drawSpectrum(axis);
    this.#drawTerms(axes);
    describe(this.split, [...foundEntries(axis, this.#sensor), ...(axis.split ? splitEntries(axis) : [])]);
    write(this.verdict, axis.message ? `Axis ${axis.name}: ${axis.message}` : "");
    this.verdict.classList.toggle("warn", axis.model_fits === false);
    write(this.message, report.message === axis.message ? "" : String(report.message ?? ""));
    const missing = report.timing?.missing_samples;
    return [
      ["Analysed", duration(report.duration_s)],
      ["Samples", whole(report.samples)],
      ["Sample rate", figures(report.rate_hz, "Hz", 4)],
      ["Missing samples", whole(missing), missing],
      report.left_out_samples > 0 && [
        "Left out as disturbed",
        duration(report.left_out_samples / report.rate_hz),
        true,
      ],
      "bias_deg_h" in axis && [
        `Bias of ${axis.name}`,
        `${figures(axis.bias_deg_h, "", 4)} ± ${figures(axis.bias_std_deg_h, "°/h", 2)}`,
      ],
    ];
  }

  #drawChoices(report) {
    const all = SENSORS.flatMap((sensor) =>
      (report[sensor.list] ?? []).map((axis, i) => [sensor, i, axis.name]),
    );
    while (this.choices.children.length > all.length) this.choices.lastChild.remove();
    all.forEach(([sensor, i, name], place) => {
      const button = this.choices.children[place] ?? this.choices.appendChild(element("button"));
      button.onclick = () => {
        [this.#sensor, this.#axis] = [sensor, i];
        this.redraw();
      };
      button.ariaPressed = String(sensor === this.#sensor && i === this.#axis);
      write(button, `${sensor.name} ${name}`);
    });
  }

  #drawCurves(axis) {
    this.allan.title(axis.name === undefined ? "Allan deviation" : `Allan deviation, ${axis.name}`);
    this.allan.yAxis.axis_label = `Allan deviation (${this.#sensor.unit})`;
    const [tau, partTau] = [positive(axis.tau_s, axis.tau_s), positive(axis.split?.tau_s, axis.split?.tau_s)];
    const [raw, low, high, fit] = CURVES.map((name) => positive(tau, axis[`${name}_${this.#sensor.ending}`]));
    const [cleaned, quantization] = ["cleaned", "quantization"].map((name) =>
      positive(partTau, axis.split?.[`${name}_adev_deg_h`]),
    );
    this.setRaw(tau, raw);
    this.setLimits(tau, low, high);
    this.setFit(tau, fit);
    this.setCleaned(partTau, cleaned);
    this.setCleanedMarks(partTau, cleaned);
    this.setQuantization(partTau, quantization);

    // The parts fall away without end, so they may leave the plot.
    const [[left, right], [least, most]] = [outwards(extent(tau)), extent(raw, low, high)];
    const [bottom, top] = outwards([Math.max(least / 10, Math.min(least / 2, extent(cleaned)[0])), most]);
    this.allan.x.set(left, right);
    this.allan.y.set(bottom, top);

    const [lines, names] = [
      [[], []],
      [[], [], []],
    ];
    for (const [letter, , name, , factor, slope] of this.#sensor.terms.filter((term) => axis[term[2]] > 0)) {
      const level = (at) => factor * axis[name] * at ** slope;
      lines[0].push(left, right, NaN);
      lines[1].push(level(left), level(right), NaN);
      // The name goes where the line is in view and furthest below the raw curve.
      const seen = Array.from(tau.keys()).filter((i) => level(tau[i]) > 1.6 * bottom && raw[i] > 0);
      const at = tau[seen.sort((a, b) => level(tau[a]) / raw[a] - level(tau[b]) / raw[b])[0]];
      if (at) [at, level(at), `${letter} (${SLOPES[slope]})`].forEach((value, i) => names[i].push(value));
    }
    this.setSlopes(...lines);
    this.setNames(...names);
  }

  #drawSpectrum({ spectrum, lines }) {
    const frequency = positive(spectrum?.frequency_hz, spectrum?.frequency_hz);
    const density = positive(frequency, spectrum?.[`density_${this.#sensor.ending}_sqrt_hz`]);
    const [bottom, top] = outwards(extent(density));
    this.spectrum.yAxis.axis_label = `Density (${this.#sensor.unit}/√Hz)`;
    this.spectrum.x.set(...outwards(extent(frequency)));
    this.spectrum.y.set(bottom, top);
    this.setDensity(frequency, density);
    this.setLines(
      (lines ?? []).flatMap((line) => [line.frequency_hz, line.frequency_hz, NaN]),
      (lines ?? []).flatMap(() => [bottom, top, NaN]),
    );
  }

  #drawTerms(axes) {
    const shown = axes.length <= 3 ? axes : [axes[this.#axis]];
    const cell = (tag, axis, text, note) => {
      const className = axis === axes[this.#axis] && shown.length > 1 ? "chosen" : "";
      return element(tag, { className }, text, element("small", {}, note));
    };
    const value = (axis, name) => {
      const [low, high] = axis.intervals?.[name] ?? [];
      if (Number.isFinite(axis[name]))
        return cell("td", axis, figures(axis[name]), `${figures(low)} – ${figures(high)}`);
      return cell("td", axis, "–", Number.isFinite(high) ? `below ${figures(high, "", 2)}` : "not known");
    };
    this.terms.replaceChildren(
      element(
        "tr",
        {},
        cell("th", null, "", "With 95% intervals"),
        ...shown.map((axis) => cell("th", axis, String(axis.name), "")),
      ),
      ...this.#sensor.terms.map(([letter, title, name, unit]) => {
        return element(
          "tr",
          {},
          cell("th", null, `${title}, ${letter}`, unit),
          ...shown.map((axis) => value(axis, name)),
        );
      }),
    );
  }
}
