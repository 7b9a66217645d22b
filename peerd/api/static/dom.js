// Building the page. Strings only ever become text nodes, so a peer's words cannot become markup.

export const $ = (id) => document.getElementById(id);
export const short = (id) => id.slice(0, 10);
export const percent = (share) => `${(100 * share).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;

// Controls, and the marks that reorder a line: they could disguise a file's extension.
const UNSAFE = /[\0-\t\v-\x1f\x7f-\x9f\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

export function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  const present = children.flat().filter((child) => child !== null && child !== false);
  node.append(...present.map((child) => (child instanceof Node ? child : String(child).replace(UNSAFE, "\ufffd"))));
  return node;
}

export const element = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

// The key names what the button acts on, which also lets it keep the focus across an update.
export const button = (label, key, click, attributes = {}) =>
  element("button", { type: "button", "data-key": key, click, ...attributes }, label);

// Leaves alone what has not changed, so that a live update disturbs no click, selection or scroll.
export function show(container, ...nodes) {
  const focused = container.contains(document.activeElement) && document.activeElement.dataset.key;
  nodes.forEach((node, at) => {
    const old = container.childNodes[at];
    if (!old) container.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (container.childNodes.length > nodes.length) container.lastChild.remove();
  if (focused) container.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
}

// Each column is [heading, class, item => content].
export function showTable(container, columns, items, empty) {
  if (!items.length) return show(container, element("p", { class: "muted" }, empty));
  if (!container.querySelector("tbody")) {
    const headings = columns.map(([heading, kind]) => element("th", { scope: "col", class: kind }, heading));
    const table = element("table", {}, element("thead", {}, element("tr", {}, headings)), element("tbody"));
    container.replaceChildren(element("div", { class: "scroll" }, table));
  }
  const row = (item) => element("tr", {}, columns.map(([, kind, cell]) => element("td", { class: kind }, cell(item))));
  show(container.querySelector("tbody"), ...items.map(row));
}

// Runs an action, and puts its outcome or its error where the user is looking.
export async function report(message, action) {
  const say = (text, kind) => show(message, element("span", { class: kind }, text));
  try {
    say((await action((text) => say(text, "muted"))) ?? "", "muted");
  } catch (error) {
    say(error.message, "error");
  }
}

export function sizeText(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${+(bytes / 1000 ** power).toPrecision(3)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}
