// The list of streams, and the health and notices of the chosen one.

import { KINDS } from "./kinds.js";
import { describe, duration, element, figures, prefixed, whole, write } from "./text.js";

const $ = (selector) => document.querySelector(selector);
const cards = new Map();

export const keyOf = (stream) => `${stream.kind}/${stream.stream}`;
const nameOf = (stream) => [element("b", {}, KINDS[stream.kind].title), element("bdi", {}, stream.stream)];

function rate({ kind, rate_samples_s: perSecond }) {
  const things = KINDS[kind].counted;
  if (perSecond > 0 && perSecond < 1) return figures(60 * perSecond, `${things}/min`);
  return `${perSecond < 1e4 ? whole(perSecond) : prefixed(perSecond, "").replace(" ", "")} ${things}/s`;
}

function mark(target, state) {
  target.className = `state ${state}`;
  write(target, state.toUpperCase());
}

function card(stream) {
  const parts = [
    element("span", { className: "name" }, ...nameOf(stream)),
    element("span"),
    element("span", { className: "figures" }),
  ];
  return element(
    "a",
    { href: `#${stream.kind}/${encodeURIComponent(stream.stream)}`, title: keyOf(stream) },
    ...parts,
  );
}

export function showList({ streams, inputs, hint }, chosen) {
  const keys = streams.map(keyOf);
  if (keys.join("\n") !== [...cards.keys()].join("\n")) {
    const kept = streams.map((stream) => cards.get(keyOf(stream)) ?? card(stream));
    cards.clear();
    keys.forEach((key, i) => cards.set(key, kept[i]));
    $("#streams").replaceChildren(...kept);
  }
  for (const stream of streams) {
    const link = cards.get(keyOf(stream));
    link.ariaCurrent = String(keyOf(stream) === chosen);
    mark(link.children[1], stream.state);
    const pace =
      stream.state === "live"
        ? [rate(stream), figures(stream.latency_ms?.p50, "ms", 2)]
        : [`quiet for ${duration(stream.age_s)}`];
    const gaps = stream.gaps ? [`${whole(stream.gaps)} ${stream.gaps === 1 ? "gap" : "gaps"}`] : [];
    write(link.children[2], [...gaps, ...pace].join(" · "));
    link.children[2].classList.toggle("warn", stream.gaps > 0);
  }
  const down = inputs.filter((input) => !input.connected);
  $("#inputs").replaceChildren(
    element("li", {}, `${inputs.length - down.length} of ${inputs.length} inputs connected`),
    ...down
      .slice(0, 5)
      .map((input) => element("li", { className: "down" }, `No answer from ${input.endpoint}`)),
  );
  write($("#hint"), hint ?? "");
}

export function showHealth(stream) {
  $("main > header").hidden = !stream;
  showNotices(stream);
  if (!stream) return;
  if ($("#title").title !== keyOf(stream)) {
    $("#title").title = keyOf(stream);
    $("#title").replaceChildren(...nameOf(stream));
  }
  mark($("#state"), stream.state);
  const lost = stream.lost_samples + stream.shed_samples;
  describe($("#health"), [
    ["Rate", rate(stream)],
    [
      "Latency, p50 / p99",
      `${figures(stream.latency_ms?.p50, "", 2)} / ${figures(stream.latency_ms?.p99, "ms", 2)}`,
    ],
    ["Gaps", whole(stream.gaps), stream.gaps],
    ["Samples lost", whole(lost), lost],
    stream.malformed && ["Refused", whole(stream.malformed), true],
  ]);
}

let noticesShown = "";

function showNotices(stream) {
  const lines = (stream?.notices ?? []).toReversed().map(({ level, text, timestamp }) => {
    return [level === "warning", `${new Date(timestamp * 1000).toLocaleTimeString("en-GB")}  ${text}`];
  });
  if (stream?.error) lines.unshift([true, `Last refused message: ${stream.error}`]);
  if (JSON.stringify(lines) === noticesShown) return;
  noticesShown = JSON.stringify(lines);
  const spans = lines.map(([warn, text]) => element("span", { className: warn ? "warn" : "" }, text));
  $("#notices").hidden = !lines.length;
  $("#notices summary").replaceChildren(...spans.slice(0, 1));
  $("#notices ul").replaceChildren(...spans.slice(1).map((span) => element("li", {}, span)));
}
