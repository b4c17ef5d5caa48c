// Builds and updates elements. Text only ever becomes a text node, so no name or note can be markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value !== null && value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** `h("p.faint", {title: "x"}, "text", child)`; children that are null, false or "" are left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  return fill(element, attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const keyOf = (node) => node.dataset?.key;

function patch(old, fresh) {
  if (old.nodeName !== fresh.nodeName || keyOf(old) !== keyOf(fresh)) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (old.hasAttribute("data-keep") || old.isEqualNode(fresh)) return;
  for (const { name } of [...old.attributes]) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const value = old.matches("input[value], select") && old !== document.activeElement ? fresh.value : null;
  show(old, [...fresh.childNodes]);
  if (value !== null) old.value = value; // once a field has been edited, it no longer follows its attributes
}

/** Make a container hold these nodes, changing as little as it can: focus, scrolling and open details survive. */
export function show(container, nodes) {
  const fresh = nodes.flat(Infinity).filter(Boolean);
  const keyed = new Map([...container.children].filter(keyOf).map((child) => [keyOf(child), child]));
  const wanted = new Set(fresh.map(keyOf));
  for (const [key, child] of keyed) if (!wanted.has(key)) child.remove();
  let cursor = container.firstChild;
  for (const node of fresh) {
    const twin = keyOf(node) ? keyed.get(keyOf(node)) : cursor && !keyOf(cursor) && cursor;
    if (twin === cursor && twin) cursor = cursor.nextSibling;
    else container.insertBefore(twin || node, cursor);
    if (twin) patch(twin, node);
  }
  while (cursor) {
    const spare = cursor;
    cursor = cursor.nextSibling;
    spare.remove();
  }
}
