// RASS and sodar: raw gates against the filtered profile, and a time-height image.

import { BLUE, GREEN, GREY, GROUND, ORANGE, RED, WHITE } from "./colours.js";
import { rem, View } from "./plot.js";
import { extent, Scale } from "./scale.js";
import { clock, fixed, isDate, whole } from "./text.js";

const HEIGHT = "Height (m)";

/** One quantity against height: the estimate with its band, the raw gates, and those set aside as outliers. */
class Profile {
  constructor(plot) {
    this.plot = plot;
    plot.xAxis.ticker.desired_num_ticks = 5;
    this.setBand = plot.band(BLUE, 0.25, true);
    this.setLine = plot.line(BLUE, { line_width: 2.5 });
    this.setRaw = plot.dots(WHITE, 5);
    this.setOutliers = plot.dots(RED, 9, { marker: "x", line_color: RED, line_width: 2 });
    plot.key("Raw", WHITE, "●");
    plot.key("Outlier", RED, "✕");
    plot.key("Filtered", BLUE, "line");
    plot.key("±2σ", BLUE, "band");
  }

  draw({ height_m: height, outlier }, value, std, raw, ...alsoInView) {
    const [low, high] = [-2, 2].map((sigmas) => value.map((each, i) => each + sigmas * std[i]));
    const good = raw.map((each, i) => (outlier[i] > 0 ? NaN : each));
    this.setBand(height, low, high);
    this.setLine(value, height);
    this.setRaw(good, height);
    // A wild gate or a vague band must not flatten the profile. Such a gate is drawn at the edge.
    const [least, most] = extent(value, good, ...alsoInView);
    const [bandLeast, bandMost] = extent(low, high, raw, [least, most]);
    const room = Math.max(0.5 * (most - least), 1);
    this.plot.x.fit(Math.max(bandLeast, least - room), Math.min(bandMost, most + room));
    const { start, end } = this.plot.x.range;
    const inset = this.plot.x.zoomed ? -Infinity : 0.015 * (end - start);
    this.setOutliers(
      raw.map((each, i) => (outlier[i] > 0 ? Math.min(Math.max(each, start + inset), end - inset) : NaN)),
      height,
    );
  }
}

class SoundingView extends View {
  height = new Scale();

  table() {
    return this.frame.tables.profile;
  }

  upright(area, title, label) {
    return this.plot(area, title, { labels: [label, HEIGHT], y: this.height });
  }

  addImage(title) {
    this.image = this.upright("image", title, "");
    this.setImage = this.image.image();
    const [minutes, days] = ["%H:%M", "%d %b"];
    const formats = {
      seconds: "%H:%M:%S",
      minsec: "%H:%M:%S",
      minutes,
      hourmin: minutes,
      hours: minutes,
      days,
    };
    this.timeAxes = [
      { ticker: this.image.xAxis.ticker, formatter: this.image.xAxis.formatter },
      { ticker: new Bokeh.DatetimeTicker(), formatter: new Bokeh.DatetimeTickFormatter(formats) },
    ];
  }

  /** Draws the image, and returns the factor from seconds to its time axis and the middle of its colours. */
  drawImage(facts, { image, image_rows: rows }, values, unit) {
    const dated = isDate(facts.time_s);
    const [factor, name] = dated ? [1000, "UTC"] : facts.time_s > 14400 ? [1 / 3600, "h"] : [1 / 60, "min"];
    this.image.xAxis.setv({ ...this.timeAxes[Number(dated)], axis_label: `Time (${name})` });
    this.image.grids[0].ticker = this.image.xAxis.ticker;
    const [left, width] = [
      (image.time_s[0] - facts.column_s / 2) * factor,
      image.time_s.length * facts.column_s * factor,
    ];
    const [bottom, tall] = [rows.height_m[0] - facts.row_m / 2, rows.height_m.length * facts.row_m];
    const sorted = values.filter(Number.isFinite).sort();
    const [low, high] = [0.01, 0.98].map((share) => sorted[Math.round(share * (sorted.length - 1))]);
    this.setImage(values, {
      box: [left, bottom, width, tall],
      limits: sorted.length && [low, Math.max(high, low + 0.1)],
      unit,
    });
    this.image.x.set(left, left + width);
    this.height.set(Math.min(bottom, -0.02 * tall), bottom + 1.01 * tall);
    return { factor, middle: (low + high) / 2 };
  }

  gateReadout({ outlier, height_m: height }, raw) {
    const [measured, outliers] = [
      raw.filter(Number.isFinite).length,
      outlier.filter((each) => each > 0).length,
    ];
    return ["Gates measured", `${measured} of ${height.length}${outliers ? `, ${outliers} set aside` : ""}`];
  }
}

export class RassView extends SoundingView {
  constructor(stage) {
    super(stage, "rass");
    const plot = this.upright("profile", "Profile", "Virtual temperature (°C)");
    this.lapse = this.upright("lapse", "Lapse rate", "Lapse rate (K/km)");
    this.lapse.xAxis.ticker.desired_num_ticks = 3;
    this.setInversions = [plot, this.lapse].map((each) =>
      each.layer("hstrip", ["y0", "y1"], { fill_color: ORANGE, fill_alpha: 0.16, line_color: null }),
    );
    this.profile = new Profile(plot);
    this.setGround = plot.dots(GREEN, 10, { marker: "triangle" });
    this.groundKey = plot.key("Ground", GREEN, "▲");
    this.setIsothermal = this.lapse.line(GREY, { line_width: 1, line_dash: [4, 4] });
    this.setLapse = this.lapse.line(BLUE, { line_width: 2 });
    this.lapse.key("Inversion", ORANGE, "band");
    this.addImage("Virtual temperature");
  }

  draw(facts, tables) {
    const { profile } = tables;
    const { height_m: height, virtual_temperature_c: value, virtual_temperature_std_k: std } = profile;
    const ground = facts.ground_virtual_temperature_c === null ? [] : [facts.ground_virtual_temperature_c];
    this.profile.draw(profile, value, std, profile.raw_c, ground);
    this.setGround(
      ground,
      ground.map(() => 0),
    );
    this.groundKey.hidden = !ground.length;
    for (const set of this.setInversions)
      set(
        facts.inversions.map((each) => each.base_m),
        facts.inversions.map((each) => each.top_m),
      );
    this.setIsothermal([0, 0], [0, height.at(-1)]);
    this.setLapse(profile.lapse_rate_k_km, height);
    this.lapse.x.fit(...extent(profile.lapse_rate_k_km, [-2, 2]), 0.1);
    this.drawImage(facts, tables, tables.image.virtual_temperature_c, "°C");
    const strongest = facts.inversions.toSorted((a, b) => b.strength_k - a.strength_k)[0];
    const at = (i) => [
      `At ${fixed(height.at(i), 0, "m")}`,
      `${fixed(value.at(i), 1)} ± ${fixed(std.at(i), 1, "°C")}`,
    ];
    return [
      ["Sounding", clock(facts.time_s)],
      at(0),
      at(-1),
      [
        facts.inversions.length > 1 ? `Strongest of ${facts.inversions.length} inversions` : "Inversion",
        strongest
          ? `${fixed(strongest.strength_k, 1, "K")}, ${whole(strongest.base_m)}–${whole(strongest.top_m)} m`
          : "None",
      ],
      this.gateReadout(profile, profile.raw_c),
    ];
  }
}

const turnNear = (degrees, other) => degrees - 360 * Math.round((degrees - other) / 360);

export class SodarView extends SoundingView {
  constructor(stage) {
    super(stage, "sodar");
    this.speed = new Profile(this.upright("speed", "Speed", "Wind speed (m/s)"));
    this.direction = new Profile(this.upright("direction", "Direction", "Wind from (°)"));
    this.vertical = new Profile(this.upright("vertical", "Vertical", "Upward wind (m/s)"));
    const axis = this.direction.plot.xAxis;
    axis.ticker.mantissas = [1.5, 3, 4.5, 9];
    const turns = Array.from({ length: 1441 }, (_, i) => i - 540).filter(
      (degrees) => degrees < 0 || degrees >= 360,
    );
    axis.major_label_overrides = new Map(turns.map((degrees) => [degrees, String((degrees + 720) % 360)]));
    this.addImage("Wind speed and direction");
    const arrow = {
      text_align: "center",
      text_baseline: "middle",
      text_font_size: `${Math.round(1.25 * rem())}px`,
    };
    this.setArrows = [WHITE, GROUND].map((color) => this.image.text(color, arrow, ["angle"]));
    this.image.key("Blowing east", WHITE, "→");
  }

  draw(facts, tables) {
    const { profile, arrows } = tables;
    const { height_m: height, speed_m_s: speed } = profile;
    this.speed.draw(profile, speed, profile.speed_std_m_s, profile.raw_speed_m_s, [0]);
    this.vertical.draw(profile, profile.w_m_s, profile.w_std_m_s, profile.raw_w_m_s, [0]);
    // The curve runs on through north, and the axis labels wrap instead.
    let last = profile.direction_deg.find(Number.isFinite);
    const direction = profile.direction_deg.map((degrees) =>
      Number.isFinite(degrees) ? (last = turnNear(degrees, last)) : NaN,
    );
    const raw = profile.raw_direction_deg.map((degrees, i) => turnNear(degrees, direction[i]));
    this.direction.draw(
      profile,
      direction,
      profile.direction_std_deg.map((std) => Math.min(std, 90)),
      raw,
    );
    const { factor, middle } = this.drawImage(facts, tables, tables.image.speed_m_s, "m/s");
    this.setArrows.forEach((set, onBright) => {
      const pick = (values) =>
        Array.from(values).filter((_, i) => arrows.speed_m_s[i] > 1.1 * middle === Boolean(onBright));
      const angles = pick(arrows.direction_deg).map((degrees) => ((270 - degrees) * Math.PI) / 180);
      set(
        pick(arrows.time_s).map((time) => time * factor),
        pick(arrows.height_m),
        angles.map(() => "→"),
        angles,
      );
    });
    const wind = (i) => `${fixed(speed.at(i), 1, "m/s")} from ${fixed(profile.direction_deg.at(i), 0, "°")}`;
    const strongest = speed.indexOf(extent(speed)[1]);
    return [
      ["Sounding", clock(facts.time_s)],
      [`At ${fixed(height[0], 0, "m")}`, wind(0)],
      [`At ${fixed(height.at(-1), 0, "m")}`, wind(-1)],
      ["Strongest wind", `${fixed(speed[strongest], 1, "m/s")} at ${fixed(height[strongest], 0, "m")}`],
      this.gateReadout(profile, profile.raw_speed_m_s),
    ];
  }
}
