// Building the page. Strings only ever become text nodes, so a peer's words cannot become markup.

export const $ = (id) => document.getElementById(id);

// Controls, and the marks that reorder a line: they could disguise a file's extension.
const UNSAFE = /[\0-\t\v-\x1f\x7f-\x9f\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

const isPresent = (value) => value !== null && value !== undefined && value !== false;
const toNode = (child) => (child instanceof Node ? child : new Text(String(child).replace(UNSAFE, "\ufffd")));
const toNodes = (children) => children.flat(Infinity).filter(isPresent).map(toNode);

export function fill(node, { key, onclick, ...attributes }, children) {
  Object.assign(node, { key, onclick });
  for (const [name, value] of Object.entries(attributes)) if (isPresent(value)) node.setAttribute(name, value);
  node.append(...toNodes(children));
  return node;
}

export const element = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const span = (kind, ...children) => element("span", { class: kind }, children);
export const div = (kind, ...children) => element("div", { class: kind }, children);
export const note = (...children) => element("p", { class: "note" }, children);

// Keyed by its label, so that a focused button never turns into one that does something else.
export const button = (label, onclick, attributes = {}) =>
  element("button", { type: "button", key: label, onclick, ...attributes }, label);

// For one of many like it in a list: a screen reader also hears what it acts on.
export const buttonFor = (subject, label, onclick, attributes = {}) =>
  button(label, onclick, { "aria-label": `${label}: ${subject}`, ...attributes });

// A checkbox that is drawn from `state`, which is true, false or "mixed".
export const tick = (label, state, onclick) =>
  button("", onclick, { key: "tick", role: "checkbox", "aria-label": label, "aria-checked": String(state) });

// A browser's own checkbox or radio button, for a form that is not redrawn.
export const choice = (input, label) => element("label", { class: "choice" }, input, label);

// Short facts on one line.
export const facts = (...parts) =>
  div(
    "facts",
    parts.filter(Boolean).map((part) => element("span", {}, part)),
  );

export const row = (key, about, ...actions) =>
  element("li", { key, class: "row" }, div("about", about), div("actions", actions));

// Makes the container hold these children by changing what is there, so that a live update disturbs no
// click, focus or selection. A node with a `key` is only ever matched with one of the same key.
export function show(container, ...children) {
  const heirs = []; // of the focus: what has it, and then the items around that
  for (let node = document.activeElement; container.contains(node); node = node.parentNode) {
    if (!heirs.length || node.key || node === container) heirs.push(node);
  }
  patchChildren(container, toNodes(children));
  const heir = heirs.find((node) => node.isConnected);
  if (heir && heir !== document.activeElement) focusOn(heir);
}

export function focusOn(node) {
  if (node.tabIndex < 0) node.tabIndex = -1;
  node.focus({ preventScroll: true });
}

function patchChildren(parent, wanted) {
  const kindOf = (node) => `${node.nodeName} ${node.key}`;
  const spare = new Map([...parent.childNodes].map((node) => [kindOf(node), []]));
  for (const node of parent.childNodes) spare.get(kindOf(node)).push(node);
  const children = wanted.map((node) => {
    const old = spare.get(kindOf(node))?.shift();
    return old ? patch(old, node) : node;
  });
  for (const nodes of spare.values()) for (const node of nodes) node.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
}

function patch(old, wanted) {
  if (old instanceof Text) {
    if (old.data !== wanted.data) old.data = wanted.data;
    return old;
  }
  for (const name of old.getAttributeNames())
    if (name !== "tabindex" && !wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  old.onclick = wanted.onclick;
  patchChildren(old, [...wanted.childNodes]);
  return old;
}

// The options are [value, label]. The user's choice stays as long as it is among them.
export function showOptions(select, options, first = options[0]?.[0]) {
  const chosen = options.some(([value]) => value === select.value) ? select.value : first;
  show(
    select,
    options.map(([value, label]) => element("option", { key: value, value }, label)),
  );
  select.value = chosen ?? "";
}

export const list = (rows, empty) => (rows.length ? element("ul", { class: "rows" }, rows) : note(empty));

// Each column is [heading, class, item => content].
export function table(columns, items, keyOf) {
  const headings = columns.map(([heading, kind]) => element("th", { scope: "col", class: kind }, heading));
  const line = (item) =>
    element(
      "tr",
      { key: keyOf(item) },
      columns.map(([, kind, cell]) => element("td", { class: kind }, cell(item))),
    );
  return element("table", {}, element("thead", {}, element("tr", {}, headings)), element("tbody", {}, items.map(line)));
}
