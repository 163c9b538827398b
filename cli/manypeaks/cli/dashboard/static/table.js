// Shows one page of the table of trials. The server sorts them and formats their numbers.

import { byId, dot, element, hasChanged } from "./dom.js";
import { change, view } from "./view.js";

export function showTable({ columns, groups, table: { rows, page, pages } }) {
  const { tHead, tBodies } = byId("table");
  if (hasChanged("headings", [columns, view.sort, view.descending])) {
    const fixed = ["trial", "outcome"].map((name) => element("th", {}, name));
    tHead.replaceChildren(element("tr", {}, ...fixed, ...columns.map(heading)));
  }
  if (hasChanged("rows", rows))
    tBodies[0].replaceChildren(...rows.map((each) => row(each, groups)));
  byId("page").textContent =
    `Page ${(page + 1).toLocaleString("en")} of ${pages.toLocaleString("en")}`;
  for (const [id, target] of [
    ["previous", page - 1],
    ["next", page + 1],
  ]) {
    byId(id).disabled = target < 0 || target >= pages;
    byId(id).onclick = () => change({ page: target });
  }
}

/** Makes a heading whose clicks sort upwards, then downwards, and then by the best again. */
function heading({ key, name }) {
  const isSorted = view.sort === key;
  const next = isSorted && view.descending ? { sort: "" } : { sort: key, descending: isSorted };
  const arrow = isSorted ? (view.descending ? " ↓" : " ↑") : "";
  return element("th", {}, element("button", { onclick: () => change(next) }, name + arrow));
}

function row({ id, group, reason, cells }, groups) {
  const { name, colour } = groups.find((each) => each.id === group);
  const outcome = element(
    "td",
    { title: reason },
    dot(colour),
    reason ? `${name}: ${reason}` : name,
  );
  const numbers = cells.map((text) => element("td", {}, text));
  return element("tr", {}, element("td", {}, id), outcome, ...numbers);
}
