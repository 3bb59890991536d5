// Fourier-domain OCT: the B-scan in dB with its surface, the newest A-scan with its peaks, and its spectrum.

import { BLUE, GREY, ORANGE, RED, WHITE } from "./colours.js";
import { View } from "./plot.js";
import { extent } from "./scale.js";
import { fixed, prefixed, whole } from "./text.js";

const FOLLOW = 0.2; // The share of the way to a frame's own contrast that is gone at once, so nothing flickers.

export class FdoctView extends View {
  #contrast = null;

  constructor(stage) {
    super(stage, "fdoct");
    this.image = this.plot("image", "B-scan", { labels: ["", ""] });
    this.setImage = this.image.image();
    this.setSurface = this.image.dots(RED, 2);
    this.image.key("Surface", RED, "•");

    this.aScan = this.plot("ascan", "A-scan", { labels: ["", "Intensity (dB)"] });
    this.setAScan = this.aScan.line(BLUE, { line_width: 1 });
    this.setNoise = this.aScan.line(GREY, { line_width: 1, line_dash: [4, 4] });
    this.setPeaks = this.aScan.dots(WHITE, 8, { marker: "inverted_triangle" });
    this.aScan.key("Noise", GREY, "dashed");
    this.aScan.key("Peak", WHITE, "▼");

    this.spectrum = this.plot("spectrum", "Spectrum", { labels: ["Sample", "Signal (input units)"] });
    this.setSpectrum = this.spectrum.line(BLUE, { line_width: 1 });
    this.setBackground = this.spectrum.line(ORANGE, { line_width: 1 });
    this.spectrum.key("Input", BLUE, "line");
    this.spectrum.key("Background", ORANGE, "line");
  }

  table() {
    return this.frame.tables.a_scan;
  }

  resetZoom() {
    this.#contrast = null;
    super.resetZoom();
  }

  draw(facts, { b_scan: image, a_scan: aScan, peaks, spectrum }) {
    const [scale, unit] = facts.bin_um ? [facts.bin_um, "µm"] : [1, "bins"];
    const depths = (bins) => bins.map((bin) => bin * scale);
    const label = `Depth (${unit})`;
    const deepest = image.intensity_db.depth * facts.row_bins * scale;
    this.#drawImage(facts, image, depths(image.surface_bin), deepest, label);

    this.aScan.xAxis.axis_label = label;
    this.setAScan(depths(aScan.bin), aScan.intensity_db);
    this.setNoise([0, deepest], [facts.noise_db ?? NaN, facts.noise_db ?? NaN]);
    this.setPeaks(
      depths(peaks.peaks_bin),
      peaks.peaks_db.map((level) => level + 3),
    );
    this.aScan.x.set(0, deepest);
    this.aScan.y.fit(facts.black_db - 20, extent(aScan.intensity_db, [facts.white_db])[1] + 4);

    this.setSpectrum(spectrum.sample, spectrum.spectrum);
    this.setBackground(spectrum.sample, spectrum.background);
    this.spectrum.x.set(0, facts.scan_samples);
    this.spectrum.y.fit(...extent(spectrum.spectrum));

    const newest = image.surface_bin.at(
      facts.frame_scans ? Math.floor((facts.scan % facts.frame_scans) / facts.column_scans) : -1,
    );
    return [
      ["A-scan", whole(facts.scan)],
      ["Surface", Number.isFinite(newest) ? fixed(newest * scale, 1, unit) : "None", !Number.isFinite(newest)],
      ["Strongest peak", fixed(peaks.peaks_db[0], 1, "dB")],
      ["Noise", fixed(facts.noise_db, 1, "dB")],
      ["Saturated spectra", whole(facts.saturated_scans), facts.saturated_scans],
      ["A-scan rate", facts.rate_hz ? prefixed(facts.rate_hz / facts.scan_samples, "Hz") : "Not given"],
    ];
  }

  #drawImage(facts, image, surface, deepest, label) {
    const own = [facts.black_db, facts.white_db];
    this.#contrast = (this.#contrast ?? own).map((level, i) => level + FOLLOW * (own[i] - level));
    const width = surface.length * facts.column_scans;
    const left = facts.frame_scans ? 0 : -width;
    this.image.label(facts.frame_scans ? "Position (A-scans)" : "Position from newest (A-scans)", label);
    this.setImage(image.intensity_db, { box: [left, 0, width, deepest], limits: this.#contrast, unit: "dB" });
    this.setSurface(
      surface.map((_, i) => left + (i + 0.5) * facts.column_scans),
      surface,
    );
    this.image.x.set(left, left + width);
    this.image.y.set(deepest, 0);
  }
}
