// Draws the parallel coordinates. Plotly's own need WebGL, so these are a plain plot, on which axis
// number n stands at x = n and runs from y = 0 to y = 1. The trials' lines lie on a canvas behind it.

import { byId, element, hasChanged } from "./dom.js";
import { paintLines } from "./lines.js";
import { byGroup, literal, plot, INK, LIMIT } from "./plot.js";
import { change, setRanges, tidyRange, view } from "./view.js";

const AXIS_PIXELS = 80;
const REACH = 0.3; // A box that comes this near to an axis filters by it.

// Linear numbers are halved, so that the width of the widest range does not overflow.
const warp = ({ log }, number) => (log ? Math.log(number) : number / 2);
const length = (axis) => warp(axis, axis.high) - warp(axis, axis.low);
const placeOf = (axis, number) =>
  number === null ? null : (warp(axis, number) - warp(axis, axis.low)) / length(axis);

function numberAt(axis, place) {
  const warped = warp(axis, axis.low) + place * length(axis);
  return axis.log ? Math.exp(warped) : 2 * warped;
}

export function drawParallel(trials) {
  const { columns, plots } = trials;
  const axes = plots.parallel.map((key) => ({
    ...columns.find((each) => each.key === key),
    ...plots.axes[key],
  }));
  showChoice(columns, plots.parallel);
  const traces = [
    ...plots.designs.map(({ point, colour }) => ({
      x: [...axes.keys()],
      y: placesOf(axes, point),
      mode: "lines+markers",
      line: { color: colour, width: 3 },
      marker: { size: 9, line: { color: "white", width: 1.5 } },
    })),
    tickLabels(axes),
  ];
  const holder = byId("parallel");
  holder.parentElement.style.minWidth = `${AXIS_PIXELS * axes.length}px`;
  const room = Math.floor(holder.clientWidth / axes.length / 8);
  const layout = {
    height: 320,
    margin: { l: 10, r: 10, t: 26, b: 4 },
    xaxis: {
      range: [-0.55, axes.length - 0.7],
      side: "top",
      tickvals: axes.map((_, x) => x),
      ticktext: axes.map(({ name }) => `<b>${literal(cut(name, room))}</b>`),
      tickangle: 0,
      showgrid: false,
      zeroline: false,
      fixedrange: true,
    },
    yaxis: { range: [-0.04, 1.04], visible: false, fixedrange: true },
    shapes: axes.flatMap(axisShapes),
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    hovermode: false,
    selectdirection: "d", // Otherwise a drag along one axis would spread across them all.
  };
  const bundles = byGroup(trials).map(({ colour, points }) => ({
    colour,
    lines: points.map((point) => placesOf(axes, point)),
  }));
  paintLines(byId("lines"), bundles, layout);
  return plot(holder, traces, layout, (box) => filterBy(axes, box));
}

const cut = (text, room) => (text.length > room ? `${text.slice(0, room - 1)}…` : text);

const placesOf = (axes, point) => axes.map((axis) => placeOf(axis, axis.numbers[point]));

const tickLabels = (axes) => ({
  mode: "text",
  x: axes.flatMap(({ places }, x) => places.map(() => x)),
  y: axes.flatMap(({ places }) => places),
  text: axes.flatMap(({ labels }) => labels.map((each) => `${literal(each)} –`)),
  textposition: "middle left",
  textfont: { shadow: "0 0 2px white, 0 0 2px white, 0 0 3px white" },
  cliponaxis: false,
});

/** Makes an axis's line, a mark at each limit of its constraint, and a band over its filter. */
function axisShapes(axis, x) {
  const shapes = [{ type: "line", x0: x, x1: x, y0: 0, y1: 1, line: { color: INK, width: 1 } }];
  for (const y of axis.limits.map((each) => placeOf(axis, each)).filter((y) => y >= 0 && y <= 1)) {
    const pixels = { xsizemode: "pixel", xanchor: x, x0: -3, x1: 16 };
    shapes.push({ type: "line", ...pixels, y0: y, y1: y, line: { color: LIMIT.color, width: 2 } });
  }
  if (axis.key in view.ranges) {
    const [y0, y1] = view.ranges[axis.key].map((end, side) =>
      end === null ? side : Math.min(1, Math.max(0, placeOf(axis, end) || 0)),
    );
    const pixels = { xsizemode: "pixel", xanchor: x, x0: -5, x1: 5 };
    shapes.push({ type: "rect", ...pixels, y0, y1, fillcolor: "#0b5cad55", line: { width: 0 } });
  }
  return shapes;
}

function filterBy(axes, box) {
  const touched = axes.filter((_, x) => box.x[0] - REACH <= x && x <= box.x[1] + REACH);
  const rangeOf = (axis) => tidyRange(axis, ...box.y.map((place) => numberAt(axis, place)));
  setRanges(Object.fromEntries(touched.map((axis) => [axis.key, rangeOf(axis)])));
}

/** Offers a check box for each column that could be an axis. */
function showChoice(columns, chosen) {
  if (!hasChanged("axes", [columns, chosen])) return;
  byId("axes-summary").textContent =
    `The axes are ${chosen.length} of ${columns.length} columns. Choose them`;
  const box = ({ key, name }) => {
    const checked = chosen.includes(key);
    const axes = checked ? chosen.filter((each) => each !== key) : [...chosen, key];
    const input = element("input", { type: "checkbox", checked, onchange: () => change({ axes }) });
    return element("label", {}, input, name);
  };
  byId("axes").replaceChildren(...columns.map(box));
}
