// The sensors of a fused picture: where they stand, whose plot is whose, and a table of their biases.

import { GREEN, GREY, ORANGE, PURPLE, RED, WHITE, YELLOW } from "./colours.js";
import { element, figures, write } from "./text.js";

const COLOURS = [GREEN, ORANGE, PURPLE, YELLOW, RED, GREY];
// Heading, and the two halves of the bias's name.
const BIASES = [
  ["Azimuth °", "azimuth", "deg"],
  ["Range m", "range", "m"],
  ["East m", "x", "m"],
  ["North m", "y", "m"],
  ["Time s", "time", "s"],
];

/** The names of the sensors whose bits are set. */
export const holders = (bits, sensors) =>
  sensors.name.filter((_, k) => Math.floor(bits / 2 ** k) % 2).join(", ") || "none";

export class Sensors {
  constructor(view, plan) {
    this.setPlots = COLOURS.map((color) => plan.dots(color, 3, { marker: "square" }));
    this.setSites = COLOURS.map((color) => plan.dots(null, 12, { line_color: color, line_width: 2 }));
    this.setNames = plan.text(WHITE, { x_offset: 9, y_offset: 14, text_alpha: 0.7 });
    this.panel = view.panel("sensors", "Sensors and their biases (in brackets: not seen)");
    const heads = ["Sensor", ...BIASES.map(([heading]) => heading)].map((text) => element("th", {}, text));
    this.body = element("tbody");
    const table = element("table", {}, element("thead", {}, element("tr", {}, ...heads)), this.body);
    this.panel.append(element("div", { className: "list" }, table));
  }

  /** `plots` are in kilometres, and `owners` has the sensor of each. With no `sensors`, nothing shows. */
  show(sensors, plots, owners) {
    this.panel.hidden = !sensors;
    const sites = sensors ? [sensors.x_m, sensors.y_m].map((axis) => axis.map((m) => m / 1000)) : [[], []];
    COLOURS.forEach((_, k) => {
      this.setPlots[k](...plots.map((axis) => axis.filter((_, i) => owners[i] % COLOURS.length === k)));
      this.setSites[k](...sites.map((axis) => axis.filter((_, i) => i % COLOURS.length === k)));
    });
    this.setNames(...sites, sensors?.name ?? []);
    const count = sensors?.name.length ?? 0;
    while (this.body.children.length > count) this.body.lastChild.remove();
    for (let i = 0; i < count; i++) {
      const cells = () => [element("th"), ...BIASES.map(() => element("td"))];
      const [name, ...biases] = (this.body.children[i] ?? this.body.appendChild(element("tr", {}, ...cells())))
        .children;
      write(name, sensors.name[i] + (sensors.status[i] === "in use" ? "" : `: ${sensors.status[i]}`));
      name.style.color = COLOURS[i % COLOURS.length];
      BIASES.forEach(([, stem, unit], k) => {
        const text = figures(sensors[`${stem}_bias_${unit}`][i], "", 2);
        write(biases[k], sensors.unseen[i].split(" ").includes(stem) ? `(${text})` : text);
        biases[k].title = `± ${figures(sensors[`${stem}_bias_std_${unit}`][i], "", 2)}`;
      });
    }
  }
}
