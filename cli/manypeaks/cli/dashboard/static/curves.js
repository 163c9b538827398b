// Draws each list that the designs returned: over its target, against its limits, or by itself.

import { byId, element, hasChanged } from "./dom.js";
import { axisStyle, limitLine, plot, INK } from "./plot.js";
import { view } from "./view.js";

const MOST_MARKED = 100;
const DASH_PIXELS = 24;

export async function drawCurves({ panels, undrawn }) {
  if (!hasChanged("curves", [panels, undrawn, view.hidden])) return;
  const section = byId("curves");
  section.hidden = !panels.length;
  section.querySelector(".note").textContent = [
    "Each colour is one design.",
    panels.some((each) => each.target)
      ? "Black dots are the data, and a residual is the output minus the data."
      : "",
    panels.some((each) => each.limits.length) ? "A red dashed line is a limit." : "",
    undrawn ? `Lists that are not drawn: ${undrawn}.` : "",
  ].join(" ");
  const holders = section.querySelector(".plots");
  while (holders.children.length < panels.length) holders.append(element("div"));
  while (holders.children.length > panels.length) holders.lastChild.remove();
  await Promise.all(panels.map((panel, index) => drawPanel(holders.children[index], panel)));
}

function drawPanel(holder, { name, target, limits, designs }) {
  const shown = designs.filter(({ rank }) => !view.hidden.includes(rank));
  const traces = shown.map(({ rank, colour, x, y }, index) => {
    // Each design has shorter dashes and smaller markers than the last, and so cannot hide it.
    const share = 1 - index / shown.length;
    const dashes = `${DASH_PIXELS * share}px,${DASH_PIXELS * (1 - share)}px`;
    const isMarked = !target && x.length <= MOST_MARKED;
    return {
      x,
      y,
      name: `design ${rank + 1}`,
      mode: isMarked ? "lines+markers" : "lines",
      line: {
        color: colour,
        width: isMarked ? 1.2 : 2.5,
        dash: isMarked || !index ? "solid" : dashes,
      },
      marker: { size: 3 + 6 * share },
    };
  });
  if (target) {
    const isShort = target.x.length <= MOST_MARKED;
    const data = {
      ...target,
      name: "data",
      mode: "markers",
      marker: { color: INK, size: isShort ? 4.5 : 3 },
    };
    // Dense data go behind the curves, which they would otherwise hide.
    traces.splice(isShort ? traces.length : 0, 0, data);
  }
  return plot(holder, traces, {
    height: 250,
    xaxis: { ...axisStyle("place in the list"), ...(designs[0]?.x.length < 12 && { dtick: 1 }) },
    yaxis: axisStyle(name),
    shapes: limits.map((at) => limitLine("y", at)),
    hovermode: "x unified",
    uirevision: name,
  });
}
