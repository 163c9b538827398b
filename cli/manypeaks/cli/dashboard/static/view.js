// Holds what the viewer has chosen: the filter, the axes, and the table's order and page. It is kept
// in the page's address, so that it survives a reload and can be shared. `Query` in selection.py
// describes its keys.

function fromAddress() {
  try {
    const { ranges, hidden, ...rest } = JSON.parse(decodeURIComponent(location.hash.slice(1)));
    const sound = Object.entries(ranges ?? {}).filter(([, ends]) => ends.length === 2);
    return { ...rest, ranges: Object.fromEntries(sound), hidden: [...(hidden ?? [])] };
  } catch {
    return { ranges: {}, hidden: [] };
  }
}

export let view = fromAddress();

addEventListener("hashchange", () => {
  view = fromAddress();
  dispatchEvent(new Event("viewchange"));
});

/** Changes some keys of the view, and returns the table to its first page unless one is given. */
export function change(changes) {
  view = { ...view, page: 0, ...changes };
  history.replaceState(null, "", `#${encodeURIComponent(JSON.stringify(view))}`);
  dispatchEvent(new Event("viewchange"));
}

/** Sets the least and greatest numbers of some columns. An end that is null is open. */
export const setRanges = (ranges) => change({ ranges: { ...view.ranges, ...ranges } });

/** Returns the range that a drag from `low` to `high` means, with no more digits than it needs. */
export function tidyRange(column, low, high) {
  if (column.levels.length) return [Math.ceil(low - 0.2), Math.floor(high + 0.2)];
  return [low, high].map((end) => {
    const digits = 3 + Math.ceil(Math.log10(Math.abs(end) / (high - low))) || 0;
    return Number(end.toPrecision(Math.min(17, Math.max(3, digits))));
  });
}
