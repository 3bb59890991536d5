// Joins the link, the list of streams and the views. The address's fragment names the chosen stream.

import { KINDS } from "./kinds.js";
import { Link } from "./link.js";
import { saveCsv, saveJson } from "./save.js";
import { keyOf, showHealth, showList } from "./streams.js";
import { duration, write } from "./text.js";

const $ = (selector) => document.querySelector(selector);

// One view for each kind, kept for good: choosing streams all day then leaves nothing behind.
const views = new Map();
let listing = { streams: [], inputs: [], hint: null };
let chosen = null;
let view = null;
let paused = false;
let lost = false;

function choose() {
  let key = location.hash.slice(1);
  try {
    key = decodeURIComponent(key);
  } catch {
    // A name typed by hand may hold a bare percent sign.
  }
  if (key !== chosen) {
    chosen = key || null;
    view?.close();
    view = null;
    pause(false);
  }
}

function pause(wanted) {
  paused = wanted;
  $("#pause").ariaPressed = String(paused);
  $("#stage").classList.toggle("paused", paused);
  write($("#pause"), paused ? "Resume" : "Pause");
  link.follow(paused ? null : chosen);
  refresh();
}

function refresh() {
  const stream = listing.streams.find((each) => keyOf(each) === chosen);
  showList(listing, chosen);
  showHealth(stream);
  const stale = stream?.state === "stale" ? `Stale for ${duration(stream.age_s)}. ${stream.reason}` : "";
  write($("#alarm"), lost ? "No connection to the display. Trying again." : stale);
  $("#alarm").hidden = !$("#alarm").textContent;
  $("#waiting").hidden = Boolean(view);
  write($("#waiting"), stream ? "No estimates yet." : `Waiting for ${chosen ?? "streams"}.`);
  for (const button of document.querySelectorAll(".actions button")) button.disabled = !view;
  const trouble = lost || listing.streams.some((each) => each.state === "stale");
  document.title = `${trouble ? "▲ " : ""}${chosen ? `${chosen} · ` : ""}Samplewise`;
}

function onListing(newest) {
  [listing, lost] = [newest, false];
  if (!chosen && listing.streams.length) {
    const first = listing.streams[0];
    history.replaceState(null, "", `#${first.kind}/${encodeURIComponent(first.stream)}`);
    choose();
  }
  refresh();
}

function onFrame(frame) {
  if (paused || frame.stream !== chosen) return;
  if (!view) {
    const kind = chosen.split("/")[0];
    if (!views.has(kind)) views.set(kind, new KINDS[kind].View($("#stage")));
    view = views.get(kind);
    refresh();
  }
  view.show(frame);
}

function onLost() {
  lost = true;
  for (const stream of listing.streams) stream.state = "unknown";
  refresh();
}

Bokeh.set_log_level("warn");
if (location.search) history.replaceState(null, "", location.pathname + location.hash); // The token is in a cookie now.
const link = new Link({ onListing, onFrame, onLost });
addEventListener("hashchange", choose);
addEventListener("keydown", (event) => {
  if (event.key !== " " || !view || event.target.closest("button, input, summary")) return;
  event.preventDefault();
  pause(!paused);
});
$("#pause").onclick = () => pause(!paused);
$("#reset").onclick = () => view.resetZoom();
$("#save-csv").onclick = () => saveCsv(view.frame, view.table());
$("#save-json").onclick = () => saveJson(view.frame);
choose();
