// Any kind: each column of its estimates against time, with its error band.

import { BLUE } from "./colours.js";
import { View } from "./plot.js";
import { extent } from "./scale.js";
import { figures } from "./text.js";

export class PlainView extends View {
  #curves = null;

  constructor(stage) {
    super(stage, "plain");
  }

  table() {
    return this.frame.tables.rows;
  }

  /** The panels follow the kind's columns, which the first frame names. */
  #lay(curves) {
    const areas = Object.keys(curves).map((_, i) => `"curve${i}" 1fr`);
    this.root.style.gridTemplate = `"top" auto ${areas.join(" ")} / 1fr`;
    return Object.entries(curves).map(([name, spread], i) => {
      const plot = this.plot(`curve${i}`, name, { labels: ["", name], x: this.plots[0]?.x });
      if (spread) plot.key("±2σ", BLUE, "band");
      return { name, spread, plot, setBand: plot.band(BLUE, 0.3), setLine: plot.line(BLUE) };
    });
  }

  draw({ curves }, { rows }) {
    this.#curves ??= this.#lay(curves);
    const timed = Number.isFinite(rows.time_s.at(-1));
    const along = timed ? rows.time_s : rows.row;
    // Against the newest row, so that a zoomed window stays on the data.
    const x = along.map((value) => value - along.at(-1));
    return this.#curves.map(({ name, spread, plot, setBand, setLine }) => {
      const [value, std] = [rows[name], rows[spread]];
      const [low, high] = [-2, 2].map((k) => value.map((each, i) => each + k * (std?.[i] ?? NaN)));
      setBand(x, low, high);
      setLine(x, value);
      plot.label(timed ? "Time from newest (s)" : "Rows from newest", name);
      plot.x.set(...extent(x));
      plot.y.fit(...extent(value, low, high));
      return [name, figures(value.at(-1), "", 4) + (std ? ` ± ${figures(std.at(-1), "", 2)}` : "")];
    });
  }
}
