// Shows the controls of the one filter, and says how many trials pass it.

import { byId, dot, element, hasChanged } from "./dom.js";
import { change, setRanges, view } from "./view.js";

const counted = (count) => count.toLocaleString("en");

byId("clear").onclick = () => change({ ranges: {}, hidden: [] });
byId("add-range").onchange = ({ target }) => {
  setRanges({ [target.value]: view.ranges[target.value] ?? [null, null] });
  target.value = "";
};

export function showFilter(trials) {
  const { columns, groups } = trials;
  showCounts(trials);
  if (hasChanged("groups", [groups, view.hidden])) {
    byId("groups").replaceChildren(...groups.map(groupButton));
  }
  if (hasChanged("filter columns", columns)) {
    const options = columns.map((each) => new Option(each.name, each.key));
    byId("add-range").replaceChildren(new Option("Filter by…", ""), ...options);
  }
  const limited = columns.filter((each) => each.key in view.ranges);
  if (hasChanged("ranges", limited)) byId("ranges").replaceChildren(...limited.map(rangeChip));
  if (hasChanged("range ends", [limited, view.ranges])) showEnds(limited);
  byId("clear").hidden = !limited.length && !view.hidden.length;
}

function showCounts({ total, matched, plots, lacksOutputs }) {
  const sentences = [
    matched < total
      ? `${counted(matched)} of ${counted(total)} match.`
      : `${counted(total)} in all.`,
  ];
  if (plots.ids.length < matched) {
    sentences.push(
      `The plots show a sample of ${counted(plots.ids.length)} that includes the best.`,
      "The filter, the counts and the table cover every trial.",
    );
  }
  if (lacksOutputs) sentences.push("Some outputs have no column here. An export has them all.");
  byId("counts").textContent = sentences.join(" ");
}

function groupButton({ id, name, colour, count }) {
  const isShown = !view.hidden.includes(id);
  const hidden = isShown ? [...view.hidden, id] : view.hidden.filter((each) => each !== id);
  const properties = { ariaPressed: String(isShown), onclick: () => change({ hidden }) };
  return element(
    "button",
    properties,
    dot(colour),
    `${name} `,
    element("small", {}, counted(count)),
  );
}

/** Fills in the ranges' ends, but not one at which the viewer is typing. */
function showEnds(limited) {
  const ends = limited.flatMap((each) => view.ranges[each.key]);
  for (const [index, end] of byId("ranges").querySelectorAll("input, select").entries()) {
    if (end !== document.activeElement) end.value = ends[index] ?? "";
  }
}

function rangeChip(column) {
  const remove = () => {
    const { [column.key]: _, ...ranges } = view.ranges;
    change({ ranges });
  };
  const button = element("button", { ariaLabel: `Remove ${column.name}`, onclick: remove }, "×");
  const [low, high] = [0, 1].map((side) => rangeEnd(column, side));
  return element("span", { className: "chip" }, `${column.name} `, low, " to ", high, " ", button);
}

/** Makes the box or the menu for the lower (0) or the upper (1) end of a column's range. */
function rangeEnd({ key, name, levels }, side) {
  const options = ["any", ...levels].map((text, at) => new Option(text, at ? at - 1 : ""));
  const end = levels.length
    ? element("select", {}, ...options)
    : element("input", { type: "number", step: "any", placeholder: "any" });
  end.ariaLabel = `${side ? "Greatest" : "Least"} ${name}`;
  end.onchange = () => {
    const range = view.ranges[key].with(side, end.value === "" ? null : Number(end.value));
    setRanges({ [key]: range });
  };
  return end;
}
