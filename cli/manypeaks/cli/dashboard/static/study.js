// Runs the page of one study: follows its summary, and redraws when the results or the view change.

import { drawCurves } from "./curves.js";
import { byId, showPanels } from "./dom.js";
import { showFilter } from "./filter.js";
import { drawParallel } from "./parallel.js";
import { drawHistory, drawScatter } from "./scatter.js";
import { poll, read } from "./server.js";
import { showTable } from "./table.js";
import { view } from "./view.js";

const name = new URLSearchParams(location.search).get("name") ?? "";
document.querySelector("h1").textContent = name;
document.title = `${name} · manypeaks`;

let revision = "";
let curves = null;
let drawn = {};
let latestRequest = 0;

// A redraw would end a drag, so new results wait for the end of one.
let isDragging = false;
byId("trials").addEventListener("pointerdown", (event) => {
  isDragging = Boolean(event.target.closest(".js-plotly-plot"));
  if (isDragging) document.activeElement.blur();
});
for (const ending of ["pointerup", "pointercancel", "blur"]) {
  addEventListener(ending, () => (isDragging = false));
}

async function draw() {
  const [request, wanted] = [++latestRequest, { revision, view }];
  const [trials, newCurves] = await Promise.all([
    read("trials", { name, view: JSON.stringify(view) }),
    drawn.revision === revision ? curves : read("curves", { name }),
  ]);
  if (request !== latestRequest || isDragging) return;
  curves = newCurves;
  byId("trials").hidden = !trials.total;
  showFilter(trials);
  showTable(trials);
  const plots = trials.total ? [drawParallel, drawHistory, drawScatter] : [];
  await Promise.all([drawCurves(curves), ...plots.map((plot) => plot(trials))]);
  drawn = wanted;
  document.body.dataset.drawn = trials.matched;
}

// If this fails, the next poll tries again and shows why.
addEventListener("viewchange", () => draw().catch(() => {}));

poll(async () => {
  const summary = await read("summary", { name, revision });
  showPanels(summary.panels);
  revision = summary.revision;
  if (drawn.revision !== revision || drawn.view !== view) await draw();
  return summary.problem;
});
