// The radar's track table, which builds only the rows in sight, and one track's details.

import { rem } from "./plot.js";
import { clock, element, figures, fixed, write } from "./text.js";

const bearing = (east, north) => ((Math.atan2(east, north) * 180) / Math.PI + 360) % 360;
const rangeKm = (t, i) => Math.hypot(t.x_m[i], t.y_m[i]) / 1000;
export const speed = (t, i) => Math.hypot(t.vx_m_s[i], t.vy_m_s[i]);
const course = (t, i) => bearing(t.vx_m_s[i], t.vy_m_s[i]);
const code = (value, base, digits) => value.toString(base).toUpperCase().padStart(digits, "0");

// Heading, value, and decimal places for a number.
const COLUMNS = [
  ["Track", (t, i) => t.track[i], 0],
  ["Call sign", (t, i) => t.callsign[i]],
  ["Status", (t, i) => t.status[i]],
  ["Range\nkm", rangeKm, 1],
  ["Speed\nm/s", speed, 0],
  ["Course\n°", course, 0],
  ["Level\nFL", (t, i) => t.flight_level[i], 0],
];
const ROW_REM = 1.7;

export class TrackTable {
  #sorted = { column: 0, sign: 1 };
  #order = [];
  #tracks = null;
  #selected = null;

  constructor(panel, onSelect) {
    this.filter = element("input", {
      type: "search",
      placeholder: "Track or call sign",
      ariaLabel: "Find a track",
    });
    this.filter.oninput = () => this.show(this.#tracks, this.#selected);
    panel.firstChild.append(this.filter);
    const heads = COLUMNS.map(([heading], column) =>
      element("button", { onclick: () => this.#sort(column) }, heading),
    );
    this.head = panel.appendChild(element("div", { className: "row head" }, ...heads));
    this.body = element("div");
    this.window = panel.appendChild(
      element("div", { className: "rows", onscroll: () => this.#fill() }, this.body),
    );
    // Rows change under the pointer, so the press counts and not the release.
    this.body.onpointerdown = ({ target }) =>
      target.closest(".row") && onSelect(Number(target.closest(".row").dataset.track));
    new ResizeObserver(() => this.#fill()).observe(this.window);
  }

  show(tracks, selected) {
    [this.#tracks, this.#selected] = [tracks, selected];
    const wanted = this.filter.value.trim().toUpperCase();
    const matches = (i) =>
      !wanted || String(tracks.track[i]) === wanted || tracks.callsign[i].toUpperCase().includes(wanted);
    const { column, sign } = this.#sorted;
    const values = Array.from(tracks.track, (_, i) => COLUMNS[column][1](tracks, i));
    const blank = (i) => values[i] === "" || Number.isNaN(values[i]);
    const compare = (a, b) =>
      blank(a) - blank(b) || sign * ((values[a] > values[b]) - (values[a] < values[b]));
    this.#order = Array.from(values.keys())
      .filter(matches)
      .sort((a, b) => compare(a, b) || tracks.track[a] - tracks.track[b]);
    [...this.head.children].forEach((button, i) => (button.ariaPressed = String(i === column)));
    this.body.style.height = `${this.#order.length * ROW_REM}rem`;
    this.#fill();
  }

  #sort(column) {
    this.#sorted = { column, sign: column === this.#sorted.column ? -this.#sorted.sign : 1 };
    this.show(this.#tracks, this.#selected);
  }

  #fill() {
    const [tracks, height] = [this.#tracks, ROW_REM * rem()];
    const first = Math.floor(this.window.scrollTop / height);
    const inSight = this.#order.slice(first, first + Math.ceil(this.window.clientHeight / height) + 1);
    while (this.body.children.length > inSight.length) this.body.lastChild.remove();
    inSight.forEach((i, place) => {
      const row =
        this.body.children[place] ??
        this.body.appendChild(element("div", { className: "row" }, ...COLUMNS.map(() => element("span"))));
      row.style.top = `${(first + place) * ROW_REM}rem`;
      row.dataset.track = tracks.track[i];
      row.ariaSelected = String(tracks.track[i] === this.#selected);
      COLUMNS.forEach(([, value, places], k) =>
        write(row.children[k], places === undefined ? value(tracks, i) : fixed(value(tracks, i), places)),
      );
    });
  }
}

export function details(t, i, rangeOnly) {
  return [
    ["Status", t.status[i]],
    ["Updated", clock(t.time_s[i]).replace(/^\S+ (?=.*UTC)/, "")],
    ["Existence", fixed(100 * t.existence[i], 1, "%")],
    ["Range", fixed(rangeKm(t, i), 3, "km")],
    !rangeOnly && ["Azimuth", fixed(bearing(t.x_m[i], t.y_m[i]), 2, "°")],
    [
      "Error, 1σ",
      rangeOnly
        ? figures(t.major_std_m[i], "m")
        : `${figures(t.major_std_m[i])} × ${figures(t.minor_std_m[i], "m")}`,
    ],
    ["Speed", fixed(speed(t, i), 1, "m/s")],
    !rangeOnly && ["Course", fixed(course(t, i), 1, "°")],
    t.model && ["Likeliest motion", t.model[i]],
    Number.isFinite(t.flight_level[i]) && ["Flight level", fixed(t.flight_level[i], 0)],
    t.address[i] >= 0 && ["Mode S address", code(t.address[i], 16, 6)],
    t.mode_3a[i] >= 0 && ["Mode 3/A", code(t.mode_3a[i], 8, 4)],
    Number.isFinite(t.latitude_deg[i]) && ["Latitude", fixed(t.latitude_deg[i], 4, "°")],
    Number.isFinite(t.longitude_deg[i]) && ["Longitude", fixed(t.longitude_deg[i], 4, "°")],
  ];
}
