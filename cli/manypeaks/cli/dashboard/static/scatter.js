// Draws the two plots that have a dot for each trial: the progress, and any column against another.

import { byId, hasChanged } from "./dom.js";
import { axisStyle, byGroup, limitLine, literal, plot, INK } from "./plot.js";
import { change, setRanges, tidyRange } from "./view.js";

const SYMBOLS = { failed: "x", infeasible: "diamond" };

for (const side of ["x", "y"])
  byId(side).onchange = ({ target }) => change({ [side]: target.value });

export function drawScatter(trials) {
  const { columns, plots } = trials;
  const isNew = hasChanged("scatter columns", columns);
  for (const side of ["x", "y"]) {
    if (isNew)
      byId(side).replaceChildren(...columns.map((each) => new Option(each.name, each.key)));
    if (byId(side).value !== plots[side]) byId(side).value = plots[side];
  }
  return drawDots(byId("scatter"), trials, [plots.x, plots.y]);
}

/** Draws each value in its turn. A noisy study has no line, since it would follow the luckiest. */
export function drawHistory(trials) {
  const { best, plots } = trials;
  const line = best?.x.length && {
    x: [...best.x, plots.axes.order.high],
    y: [...best.y, best.y.at(-1)],
    mode: "lines",
    line: { color: INK, width: 1.5, shape: "hv" },
    hoverinfo: "skip",
  };
  return drawDots(byId("history"), trials, ["order", "value"], line ? [line] : []);
}

function drawDots(holder, trials, keys, extraTraces = []) {
  const { columns, plots } = trials;
  const [x, y] = keys.map((key) => ({
    ...columns.find((each) => each.key === key),
    ...plots.axes[key],
  }));
  const designs = plots.designs.toSorted((one, other) => other.rank - one.rank);
  const dots = (points, colour) => ({
    x: points.map((point) => x.numbers[point]),
    y: points.map((point) => y.numbers[point]),
    hovertext: points.map((point) => tooltip(plots, [x, y], point)),
    hoverinfo: "text",
    hoverlabel: { bgcolor: "white", bordercolor: colour, font: { color: INK } },
  });
  const traces = [
    ...byGroup(trials).map(({ points, name, colour }) => ({
      ...dots(points, colour),
      mode: "markers",
      marker: { color: colour, size: 5.5, symbol: SYMBOLS[name] ?? "circle" },
    })),
    ...extraTraces,
    {
      ...dots(
        designs.map(({ point }) => point),
        INK,
      ),
      mode: "markers+text",
      text: designs.map(({ rank }) => String(rank + 1)),
      textfont: { color: "white", weight: "bold" },
      marker: {
        color: designs.map(({ colour }) => colour),
        size: 18,
        line: { color: "white", width: 1.5 },
      },
      cliponaxis: false,
    },
  ];
  const layout = {
    xaxis: axisLayout(x),
    yaxis: axisLayout(y),
    shapes: [...limitLines("x", x), ...limitLines("y", y)],
  };
  const filter = (box) =>
    setRanges({ [x.key]: tidyRange(x, ...box.x), [y.key]: tidyRange(y, ...box.y) });
  return plot(holder, traces, layout, filter);
}

const limitLines = (side, { limits, low, high }) =>
  limits.filter((at) => low <= at && at <= high).map((at) => limitLine(side, at));

function axisLayout({ name, levels, log }) {
  const choices = {
    type: "linear",
    tickvals: [...levels.keys()],
    ticktext: levels.map((each) => literal(each.slice(0, 20))),
  };
  const numbers = { type: log ? "log" : "linear", nticks: 7, tickangle: 0 };
  // Only choices get a margin that fits their labels, since that takes a second drawing.
  return { ...axisStyle(name), ...(levels.length ? { ...choices, automargin: true } : numbers) };
}

function tooltip(plots, axes, point) {
  const lines = axes.map(({ name, levels, numbers }) => {
    const number = numbers[point];
    return `${name} = ${levels[number] ?? Number(number?.toPrecision(6))}`;
  });
  return [`trial ${plots.ids[point]}`, ...lines].map(literal).join("<br>");
}
