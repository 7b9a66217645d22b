// Line and bar charts in SVG, drawn at the container's width so that the text stays readable.

import { fill, note, show } from "./dom.js";

const HEIGHT = 170,
  LEFT = 48,
  RIGHT = 14,
  TOP = 10,
  BOTTOM = 22;
const shape = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// `ticks` are [share of the height, label]; `draw` gets functions from shares to coordinates.
function chart(container, description, ticks, draw) {
  const width = Math.max(container.clientWidth, 200);
  const x = (share) => LEFT + share * (width - LEFT - RIGHT);
  const y = (share) => HEIGHT - BOTTOM - share * (HEIGHT - TOP - BOTTOM);
  const grid = ticks.flatMap(([share, label]) => [
    shape("line", { class: "grid", x1: x(0), x2: x(1), y1: y(share), y2: y(share) }),
    shape("text", { x: LEFT - 6, y: y(share) + 4, "text-anchor": "end" }, label),
  ]);
  show(
    container,
    shape("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": description }, grid, draw(x, y)),
  );
}

const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

// `lines` has the points of each class of line. A point is [seconds, share of the height].
export function lineChart(container, description, ticks, lines, label = clock) {
  const [points] = Object.values(lines);
  if (points.length < 2) return show(container, note("Waiting for the workload…"));
  const end = points.at(-1)[0];
  chart(container, description, ticks, (x, y) => [
    ...Object.entries(lines).map(([kind, line]) =>
      shape("polyline", {
        class: kind,
        points: line.map(([seconds, share]) => `${x(seconds / end)},${y(share)}`).join(" "),
      }),
    ),
    ...[
      ["start", 0],
      ["middle", 0.5],
      ["end", 1],
    ].map(([anchor, share]) =>
      shape("text", { x: x(share), y: HEIGHT - 5, "text-anchor": anchor }, label(share * end)),
    ),
  ]);
}

// Bars are {value, kind, title}.
export function barChart(container, description, bars) {
  const most = 2 * Math.ceil(Math.max(1, ...bars.map((bar) => bar.value)) / 2);
  chart(
    container,
    description,
    [0, 0.5, 1].map((share) => [share, share * most]),
    (x, y) =>
      bars.map(({ value, kind, title }, at) => {
        const top = Math.min(y(value / most), y(0) - 1);
        const place = {
          x: x(at / bars.length),
          width: ((x(1) - x(0)) * 0.8) / bars.length,
          y: top,
          height: y(0) - top,
        };
        return shape("rect", { class: kind, ...place }, shape("title", {}, title));
      }),
  );
}
