// Full-field OCT: the height map as it builds up, a profile through it, and the camera's newest frame.

import { BLUE, GREY, ORANGE } from "./colours.js";
import { View } from "./plot.js";
import { extent } from "./scale.js";
import { fixed, whole } from "./text.js";

export class FfoctView extends View {
  #row = null;

  constructor(stage) {
    super(stage, "ffoct");
    const labels = ["Column (pixels)", "Row (pixels)"];
    this.map = this.plot("map", "Height (click to move the profile)", { labels });
    this.setMap = this.map.image();
    this.setCut = this.map.line(ORANGE, { line_width: 1 });
    this.map.canvas.addEventListener("click", (event) => {
      this.#row = this.map.place(event)?.[1] ?? this.#row;
      this.redraw();
    });

    this.camera = this.plot("camera", "Camera", { labels, x: this.map.x, y: this.map.y });
    this.setCamera = this.camera.image();

    this.profile = this.plot("profile", "Profile", { labels: [labels[0], ""], x: this.map.x });
    this.setFinished = this.profile.line(GREY, { line_width: 1 });
    this.setProfile = this.profile.line(BLUE);
    this.profile.key("This scan", BLUE, "line");
    this.profile.key("Last map", GREY, "line");
  }

  table() {
    return this.shownProfile;
  }

  resetZoom() {
    this.#row = null;
    super.resetZoom();
  }

  draw(facts, { maps: { height, image, finished } }) {
    const [rows, stride, unit] = [height.depth, facts.stride ?? 1, facts.step_um ? "µm" : "frames"];
    const columns = Array.from({ length: height.length / rows }, (_, i) => (i + 0.5) * stride);
    const box = [0, 0, columns.length * stride, rows * stride];
    this.setMap(height, { box, limits: facts.heights, unit });
    this.setCamera(image, { box, limits: facts.levels });
    this.map.x.set(0, box[2]);
    this.map.y.set(box[3], 0);

    const row = this.#row === null ? facts.row : Math.min(Math.max(Math.floor(this.#row / stride), 0), rows - 1);
    const [now, before] = [height, finished].map((map) => columns.map((_, i) => map[i * rows + row] ?? NaN));
    this.setCut([0, box[2]], [(row + 0.5) * stride, (row + 0.5) * stride]);
    this.setProfile(columns, now);
    this.setFinished(columns, before);
    this.profile.title(`Profile of row ${row * stride}`);
    this.profile.yAxis.axis_label = `Height (${unit})`;
    this.profile.y.fit(...extent(now, before));
    this.shownProfile = { column: columns.map((at) => at - stride / 2), height: now };

    const found = height.reduce((sum, value) => sum + Number.isFinite(value), 0) / height.length;
    return [
      ["Scan", whole(facts.scan)],
      ["Frame", whole(facts.frames)],
      ["With a height", fixed(100 * found, 0, "%")],
      ["Fringe", fixed(facts.fringe_frames, 2, "frames")],
      ["Steps vary by", fixed(facts.step_std_frames, 3, "frames")],
      ["Lost frames", whole(facts.lost_frames), facts.lost_frames],
      ["Saturated pixels", whole(facts.saturated_pixels), facts.saturated_pixels],
    ];
  }
}
