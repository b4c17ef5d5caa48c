// What the views are made of: cards, tables, tiles and lists of facts.

import { h } from "./dom.js";

export const empty = (text) => h("p.empty", null, text);

/** A list to choose from, given as texts by value. */
export const choice = (attributes, options, chosen) =>
  h("select", attributes, Object.entries(options).map(([value, text]) => h("option", { value, selected: value === chosen }, text)));

export function card(title, aside, ...body) {
  return h("section.card", { "data-key": title }, h("header", null, h("h2", null, title), aside), body);
}

/** A heading that starts with `>` is aligned right; one that ends with `~` is left out on a phone. */
export function table(headings, rows) {
  const kinds = headings.map((text) => (text.startsWith(">") ? ".number" : "") + (text.endsWith("~") ? ".wide" : ""));
  const head = headings.map((text, at) => h(`th${kinds[at]}`, { scope: "col" }, text.replace(/^>|~$/g, "")));
  const body = rows.map((cells) => h("tr", null, cells.map((cell, at) => h(`td${kinds[at]}`, null, cell))));
  return h("div.scroll", null, h("table", null, h("thead", null, h("tr", null, head)), h("tbody", null, body)));
}

export function tiles(entries) {
  const tile = ([label, value, remark, kind = ""]) =>
    h(`div.tile${kind}`, null, h("span.faint", null, label), h("strong", null, value), h("span.faint", null, remark));
  return h("div.tiles", null, entries.filter(Boolean).map(tile));
}

export function facts(pairs) {
  return h("dl", null, pairs.filter(Boolean).map(([term, value]) => [h("dt", null, term), h("dd", null, value)]));
}

/** The first of some items, and a button for more. `choices.more` counts how often each list's was pressed. */
export function paged(choices, name, items, size) {
  const shown = items.slice(0, size * 4 ** (choices.more[name] ?? 0));
  const label = `Show more (${items.length - shown.length} left)`;
  return [shown, shown.length < items.length && h("button.more", { "data-action": "more", "data-list": name }, label)];
}

/** Those items whose name holds what was typed, and the field to type in if there are many. */
export function filtered(choices, items, nameOf) {
  const wanted = choices.filter.trim().toLowerCase();
  const field = h("input", { type: "search", placeholder: "Find by name", "aria-label": "Find by name" });
  return [items.filter((item) => nameOf(item).toLowerCase().includes(wanted)), items.length > 20 && field];
}
