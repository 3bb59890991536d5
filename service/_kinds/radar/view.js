// Radar: a plan view in kilometres, the track table and the selected track.
// A radar that measures range alone gets range against time instead.

import { BLUE, EDGE, GREY, ORANGE, PURPLE, WHITE, YELLOW } from "./colours.js";
import { rem, View } from "./plot.js";
import { extent, Limits } from "./scale.js";
import { holders, Sensors } from "./sensors.js";
import { clock, describe, element, figures, fixed, whole, write } from "./text.js";
import { details, speed, TrackTable } from "./tracks.js";

const STATUSES = [
  ["tentative", PURPLE, "diamond", "◆"],
  ["coasting", ORANGE, "triangle", "▲"],
  ["confirmed", BLUE, "square", "■"],
];
const SIGMAS_95 = 2.4477;
const MOST_LABELS = 120;
const CROWD = 200;
const SETTLE_MS = 60000; // Plots come and go, and a map should hold still.
const CIRCLE = (points) =>
  Array.from({ length: points + 1 }, (_, i) =>
    [Math.cos, Math.sin].map((f) => f((2 * Math.PI * i) / points)),
  );
const [RING, OVAL] = [CIRCLE(120), CIRCLE(20)];

/** Many lines as one, broken by NaN, which draws far faster than a glyph for each. */
class Path {
  x = [];
  y = [];

  add(points) {
    for (const point of points) (this.x.push(point[0]), this.y.push(point[1]));
    (this.x.push(NaN), this.y.push(NaN));
  }
}

/** The greatest of 1, 2 and 5 times a power of ten that is no more than `size`. */
function roundDown(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * ([5, 2].find((digit) => digit * power <= size) ?? 1);
}

export class RadarView extends View {
  #selected = null;
  #limits = [new Limits(SETTLE_MS), new Limits(SETTLE_MS)];
  #places = [];
  #pending = 0;
  #drawing = false;

  constructor(stage) {
    super(stage, "radar");
    const plot = (this.plan = this.plot("plan", "Plan view", { labels: ["", ""] }));
    this.setRings = plot.line(EDGE, { line_width: 1 });
    this.setRingNames = plot.text(GREY, {
      x_offset: -4,
      y_offset: 3,
      text_align: "right",
      text_baseline: "top",
      text_alpha: 0.7,
    });
    this.setPlots = plot.dots(GREY, 3, { marker: "square" });
    this.sensors = new Sensors(this, plot);
    this.setTrails = plot.line(BLUE, { line_width: 1, line_alpha: 0.7, line_join: "bevel" });
    this.setEllipses = plot.line(YELLOW, { line_width: 1, line_alpha: 0.8 });
    this.setVectors = plot.line(WHITE, { line_width: 1 });
    this.setChosenTrail = plot.line(WHITE, { line_width: 2 });
    this.setTracks = STATUSES.map(([status, color, marker]) =>
      plot.dots(color, status === "confirmed" ? 5 : 7, { marker }),
    );
    this.setChosen = plot.dots(null, 20, { line_color: WHITE, line_width: 2 });
    this.setLabels = plot.text(WHITE, { x_offset: 7, y_offset: -3 });
    for (const [status, color, , sign] of STATUSES.toReversed())
      plot.key(status[0].toUpperCase() + status.slice(1), color, sign);
    plot.key("Plot", GREY, "▪");
    plot.key("95% error", YELLOW, "○");
    this.vectorKey = plot.key("", WHITE, "line");
    this.trackTable = new TrackTable(this.panel("table", "Tracks"), (track) => this.#select(track));
    this.details = this.panel("details", "");
    this.details.append(element("dl"));
    this.#watchPointer();
    // Rings, labels and ellipses depend on the zoom and on the plot's size, also while paused.
    const later = () => {
      cancelAnimationFrame(this.#pending);
      this.#pending = requestAnimationFrame(() => this.redraw());
    };
    for (const { range } of [plot.x, plot.y]) range.change.connect(() => this.#drawing || later());
    for (const size of ["inner_width", "inner_height"]) plot.figure.properties[size].change.connect(later);
    plot.shown.then(later);
    plot.figure.toolbar.active_scroll.zoom_on_axis = false;
  }

  table() {
    return this.frame.tables.tracks;
  }

  resetZoom() {
    this.#limits = [new Limits(SETTLE_MS), new Limits(SETTLE_MS)];
    super.resetZoom();
  }

  close() {
    this.#selected = null;
    super.close();
  }

  draw(facts, tables) {
    const { tracks } = tables;
    const place = (table) => {
      const y = facts.range_only
        ? table.time_s.map((time) => time - facts.time_s)
        : table.y_m.map((m) => m / 1000);
      return [table.x_m.map((m) => m / 1000), y];
    };
    const [at, plots, trails] = [tracks, tables.plots, tables.trails].map(place);
    this.#places = at;
    this.#drawing = true;
    const window = this.#frameThe(facts.range_only, at, plots, trails);
    this.#drawing = false;
    this.#drawRings(facts.range_only ? null : window);
    this.setPlots(...(tables.sensors ? [[], []] : plots));
    this.sensors.show(tables.sensors, tables.sensors ? plots : [[], []], tables.plots.sensor);
    this.#drawTrails(tables.trails.track, trails, window);
    this.#drawTracks(tracks, at, window, facts.range_only);
    this.#drawLabels(tracks, at, window);
    this.trackTable.show(tracks, this.#selected);
    this.#drawDetails(tracks, facts.range_only);
    const count = (status) => tracks.status.filter((each) => each === status).length;
    const learnt = [
      ["False plots a scan", fixed(facts.clutter_per_scan, 1)],
      [
        "Detection",
        fixed(facts.detection_probability === null ? NaN : 100 * facts.detection_probability, 0, "%"),
      ],
      ["Scan period", figures(facts.scan_period_s, "s")],
    ];
    const inUse = tables.sensors?.status.filter((each) => each === "in use");
    return [
      ["Radar time", clock(facts.time_s)],
      ["Confirmed tracks", whole(count("confirmed"))],
      ["Coasting / tentative", `${whole(count("coasting"))} / ${whole(count("tentative"))}`],
      ["Plots in last scan", whole(facts.plots)],
      ...(inUse ? [["Sensors in use", whole(inUse.length)]] : learnt),
    ];
  }

  /** Sets the ranges, with a kilometre as long one way as the other, and returns what is in sight. */
  #frameThe(rangeOnly, ...layers) {
    const { x, y, view } = this.plan;
    const [width, height] = [view?.frame.bbox.width || 600, view?.frame.bbox.height || 600];
    const [across, up] = [0, 1].map((k) => extent(...layers.map((layer) => layer[k])));
    this.plan.title(rangeOnly ? "Range and time" : "Plan view");
    this.plan.label(...(rangeOnly ? ["Range (km)", "Time from newest (s)"] : ["East (km)", "North (km)"]));
    for (const grid of this.plan.grids) grid.visible = rangeOnly;
    if (rangeOnly) {
      x.fit(Math.min(0, across[0]), across[1]);
      y.fit(up[0], 0, 0.1);
    } else {
      const box = [across, up].map(([low, high], k) => this.#limits[k].fit(low, high, 0.05) ?? [-1, 1]);
      const step = Math.max((box[0][1] - box[0][0]) / width, (box[1][1] - box[1][0]) / height);
      const about = ([low, high], size) => [(low + high - size) / 2, (low + high + size) / 2];
      x.set(...about(box[0], step * width));
      y.set(...about(box[1], step * height));
      const tall = ((x.range.end - x.range.start) * height) / width;
      if (Math.abs(tall / (y.range.end - y.range.start) - 1) > 1e-3) {
        const [start, end] = about([y.range.start, y.range.end], tall);
        y.range.setv({ start, end });
      }
    }
    const [left, right, bottom, top] = [x.range.start, x.range.end, y.range.start, y.range.end];
    const holds = (east, north) => east >= left && east <= right && north >= bottom && north <= top;
    return { left, right, bottom, top, holds, pixel: [(right - left) / width, (top - bottom) / height] };
  }

  #drawRings(window) {
    const [path, names] = [new Path(), [[], [], []]];
    if (window) {
      const { left, right, bottom, top } = window;
      const step = roundDown((top - bottom) / 5);
      const near = Math.hypot(Math.max(left, -right, 0), Math.max(bottom, -top, 0));
      const far = Math.hypot(Math.max(-left, right), Math.max(-bottom, top));
      const first = Math.max(1, Math.ceil(near / step));
      // Far from the radar only a short arc of each ring is in sight, and it gets all the points.
      const middle = Math.atan2(bottom + top, left + right);
      const opening =
        near > far - near
          ? Math.asin(Math.min(1, Math.hypot(right - left, top - bottom) / near / 2))
          : Math.PI;
      const arc = RING.map((_, i) => middle + opening * ((2 * i) / (RING.length - 1) - 1));
      const toward = window.holds(0, 0) ? Math.PI / 2 : middle;
      for (let ring = 0; ring < 40 && (first + ring) * step < far; ring++) {
        const radius = (first + ring) * step;
        path.add(arc.map((angle) => [radius * Math.cos(angle), radius * Math.sin(angle)]));
        const name = [
          radius * Math.cos(toward),
          radius * Math.sin(toward),
          `${Number(radius.toPrecision(6))} km`,
        ];
        name.forEach((value, i) => names[i].push(value));
      }
      for (const [east, north] of CIRCLE(12).slice(1))
        path.add([near, far].map((radius) => [radius * east, radius * north]));
    }
    this.setRings(path.x, path.y);
    this.setRingNames(...names);
  }

  /** From the newest point back, leaving out steps too short to see. */
  #drawTrails(track, [x, y], { pixel }) {
    const [all, chosen] = [new Path(), new Path()];
    let points = [];
    for (let i = track.length - 1; i >= 0; i--) {
      const last = points.at(-1);
      if (!last || Math.abs(x[i] - last[0]) > 3 * pixel[0] || Math.abs(y[i] - last[1]) > 3 * pixel[1])
        points.push([x[i], y[i]]);
      if (track[i - 1] === track[i]) continue;
      if (points.length > 1) (track[i] === this.#selected ? chosen : all).add(points);
      points = [];
    }
    this.setTrails(all.x, all.y);
    this.setChosenTrail(chosen.x, chosen.y);
  }

  #drawTracks(tracks, [x, y], window, rangeOnly) {
    const seen = Array.from(x.keys()).filter((i) => window.holds(x[i], y[i]));
    STATUSES.forEach(([status], k) => {
      const these = seen.filter((i) => tracks.status[i] === status);
      this.setTracks[k](
        these.map((i) => x[i]),
        these.map((i) => y[i]),
      );
    });
    // Vectors show a round time ahead that keeps a fast track's about as long as a label, or less in a crowd.
    const speeds = Float64Array.from(
      seen.filter((i) => tracks.status[i] !== "tentative"),
      (i) => speed(tracks, i) / 1000,
    ).sort();
    const room =
      ((seen.length > CROWD ? 1.5 : 4) * rem() * window.pixel[0]) / speeds[Math.floor(0.8 * speeds.length)];
    const aheadS = rangeOnly
      ? roundDown(window.top) || 0
      : ([300, 120, 60, 30, 20, 10, 5, 2].find((each) => each <= room) ?? 1);
    write(this.vectorKey.lastChild, `${aheadS} s ahead`);
    const [vectors, ellipses] = [new Path(), new Path()];
    for (const i of seen) {
      const rise = rangeOnly ? aheadS : (tracks.vy_m_s[i] * aheadS) / 1000;
      if (tracks.status[i] !== "tentative")
        vectors.add([
          [x[i], y[i]],
          [x[i] + (tracks.vx_m_s[i] * aheadS) / 1000, y[i] + rise],
        ]);
      const [major, minor] = [tracks.major_std_m[i], tracks.minor_std_m[i]].map(
        (m) => (SIGMAS_95 * m) / 1000,
      );
      if (!(major > 3 * window.pixel[0])) continue; // It would hide behind the track's symbol.
      const [east, north] = [Math.sin, Math.cos].map((f) => f((tracks.major_azimuth_deg[i] * Math.PI) / 180));
      if (rangeOnly) ellipses.add([-1, 1].map((side) => [x[i] + (side * major * 1.96) / SIGMAS_95, y[i]]));
      else
        ellipses.add(
          OVAL.map(([c, s]) => [
            x[i] + major * c * east - minor * s * north,
            y[i] + major * c * north + minor * s * east,
          ]),
        );
    }
    this.setVectors(vectors.x, vectors.y);
    this.setEllipses(ellipses.x, ellipses.y);
    const chosen = seen.filter((i) => tracks.track[i] === this.#selected);
    this.setChosen(
      chosen.map((i) => x[i]),
      chosen.map((i) => y[i]),
    );
  }

  /** Labels that do not overlap: the selected track first, then in a fixed order, so that they do not flicker. */
  #drawLabels(tracks, [x, y], window) {
    // Neighbours have neighbouring numbers. Shuffling them spreads the labels over a crowded picture.
    const rank = (i) => (tracks.track[i] === this.#selected ? -1 : (tracks.track[i] * 0.6180339887) % 1);
    const wanted = (i) => window.holds(x[i], y[i]) && (tracks.status[i] !== "tentative" || rank(i) < 0);
    const [placed, size] = [[], rem()];
    const candidates = Array.from(x.keys())
      .filter(wanted)
      .sort((a, b) => rank(a) - rank(b));
    const most = candidates.length > CROWD ? MOST_LABELS / 4 : MOST_LABELS;
    for (const i of candidates) {
      const text = tracks.callsign[i] || String(tracks.track[i]);
      const box = {
        i,
        text,
        left: x[i] / window.pixel[0],
        right: x[i] / window.pixel[0] + 0.6 * size * text.length + 8,
        up: y[i] / window.pixel[1],
      };
      const clear = (other) =>
        box.left > other.right || other.left > box.right || Math.abs(box.up - other.up) > size;
      if (placed.every(clear) && placed.push(box) >= most) break;
    }
    this.setLabels(
      placed.map(({ i }) => x[i]),
      placed.map(({ i }) => y[i]),
      placed.map(({ text }) => text),
    );
  }

  #drawDetails(tracks, rangeOnly) {
    const [i, list] = [tracks.track.indexOf(this.#selected), this.details.lastChild];
    const name =
      i < 0 ? `Track ${this.#selected} has ended` : `Track ${this.#selected}  ${tracks.callsign[i]}`;
    write(this.details.querySelector("h3"), this.#selected === null ? "Click a track for its details" : name);
    const { sensors } = this.frame.tables;
    const held = i >= 0 && sensors && ["Held by", holders(tracks.held_by[i], sensors)];
    describe(list, i < 0 ? [] : [...details(tracks, i, rangeOnly), held]);
  }

  #select(track) {
    this.#selected = track;
    this.redraw();
  }

  #watchPointer() {
    let pressed = null;
    this.plan.canvas.addEventListener("pointerdown", (event) => (pressed = event), true);
    this.plan.canvas.addEventListener(
      "click",
      (event) => {
        const place = this.plan.place(event);
        if (
          !place ||
          !pressed ||
          Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > 4
        )
          return;
        const [{ x_scale: across, y_scale: up }, [x, y]] = [this.plan.view.frame, this.#places];
        const away = x.map((_, i) =>
          Math.hypot(
            across.compute(x[i]) - across.compute(place[0]),
            up.compute(y[i]) - up.compute(place[1]),
          ),
        );
        const nearest = extent(away)[0];
        this.#select(nearest < 1.5 * rem() ? this.frame.tables.tracks.track[away.indexOf(nearest)] : null);
      },
      true,
    );
  }
}
