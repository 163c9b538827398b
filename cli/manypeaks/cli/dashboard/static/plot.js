// What all the plots share. They use only the SVG traces of plotly.js, so that they need no GPU.

import { element } from "./dom.js";

// The library is large, so it loads while the server reads the study.
const library = new Promise((resolve, reject) => {
  const onerror = () => reject(new Error("plotly.js did not load, so reload the page"));
  document.head.append(element("script", { src: "static/plotly.js", onload: resolve, onerror }));
});

export const INK = "#1c2430";
export const LIMIT = { color: "#b5372a", width: 1, dash: "dash" };

/** Escapes a user's text. Plotly reads tags, such as links, in every label and tooltip. */
export const literal = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const axisStyle = (name) => ({
  title: { text: literal(name), standoff: 6 },
  exponentformat: "e",
  minexponent: 5,
  minorloglabels: "complete",
  gridcolor: "#edf0f4",
  linecolor: "#aab2bd",
  zeroline: false,
});

/** Makes a line across a plot, at a number on its "x" or "y" axis. */
export function limitLine(axis, at) {
  const other = axis === "x" ? "y" : "x";
  const across = { [`${other}ref`]: "paper", [`${other}0`]: 0, [`${other}1`]: 1 };
  return { type: "line", line: LIMIT, [`${axis}0`]: at, [`${axis}1`]: at, ...across };
}

/** Returns the sample's points in each group. The groups come with those to draw on top last. */
export const byGroup = ({ groups, plots }) =>
  groups
    .map((group) => ({
      ...group,
      points: plots.groups.flatMap((id, at) => (id === group.id ? at : [])),
    }))
    .reverse();

/** Draws or redraws a plot. If there is an `onBox`, it gets the ranges of each box that is dragged. */
export async function plot(holder, traces, layout, onBox) {
  await library;
  const shared = {
    font: { family: "system-ui, sans-serif", size: 11, color: INK },
    margin: { l: 76, r: 16, t: 10, b: 42 },
    height: 300,
    showlegend: false,
    hovermode: "closest",
    dragmode: onBox ? "select" : "zoom",
  };
  const settings = { displayModeBar: false, responsive: true, showTips: false };
  await Plotly.react(holder, traces, { ...shared, ...layout }, settings);
  holder.removeAllListeners("plotly_selected");
  if (onBox) holder.on("plotly_selected", (box) => box?.range && onBox(box.range));
}
