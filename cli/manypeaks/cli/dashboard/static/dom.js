// Changes the page. Users' text goes in only as text nodes, or within HTML that the server escaped.

export const byId = (id) => document.getElementById(id);

/** Makes an element with these properties. A child that is a string becomes text. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const dot = (colour) => element("i", { style: `background: ${colour}` });

const shown = new Map();

/** Says whether `value` differs from the last one that was given for `key`, and remembers it. */
export function hasChanged(key, value) {
  const [before, now] = [shown.get(key), JSON.stringify(value)];
  shown.set(key, now);
  return before !== now;
}

/** Puts each piece of the server's HTML in the element of that id, as the viewer had left it. */
export function showPanels(panels) {
  for (const [id, html] of Object.entries(panels)) {
    if (!hasChanged(`panel ${id}`, html)) continue;
    const all = (selector) => [...byId(id).querySelectorAll(selector)];
    const opened = all("details[open]").map((each) => each.dataset.key);
    const scrolled = all(".wide").map((each) => [each.scrollLeft, each.scrollTop]);
    byId(id).innerHTML = html;
    for (const each of all("details")) each.open = opened.includes(each.dataset.key);
    all(".wide").forEach((each, index) => each.scrollTo(...(scrolled[index] ?? [0, 0])));
  }
}
