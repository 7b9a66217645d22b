// One peer's shares as a tree. A folder is asked for when it is opened, a page at a time.

import { get } from "./api.js";
import { $, button, div, element, facts, focusOn, row, show, span } from "./dom.js";
import { browseLink, currentPlace, pathLinks } from "./places.js";
import { peerButton } from "./reasons.js";
import { fileButton, folderButton } from "./requests.js";
import { counted, prose, sizeText } from "./words.js";

const ENTRIES_AT_ONCE = 200;
const DEEPEST = 4; // a folder further in becomes the top of the tree, so that indents leave room for names

let tree = null;

async function loadPage(level) {
  if (level.loading) return;
  Object.assign(level, { loading: true, error: null });
  draw();
  try {
    const parameters = { folder: level.path, limit: ENTRIES_AT_ONCE, after: level.next };
    const page = await get(`v1/peers/${encodeURIComponent(tree.peer)}/files`, parameters);
    level.entries.push(...page.items);
    Object.assign(level, { next: page.next, hidden: level.hidden + page.hidden, hidesFolders: page.hides_folders });
  } catch (error) {
    level.error = error.message;
  }
  level.loading = false;
  draw();
}

function open(path) {
  tree.opened.set(path, { path, entries: [], next: null, hidden: 0 });
  loadPage(tree.opened.get(path));
}

const toggle = (path) => (tree.opened.delete(path) ? draw() : open(path));

const wholeFolder = (path) => !tree.isOwn && folderButton(tree.peer, path);

function folderRows({ name, path, files, size }, depth) {
  const level = tree.opened.get(path);
  const opener = depth < DEEPEST
    ? button(span("name folder", name), () => toggle(path), { key: "open", class: "opener", "aria-expanded": String(Boolean(level)) })
    : browseLink(tree.peer, path, name, { class: "name folder" });
  return [
    row(`folder ${path}`, div("line", opener, facts(counted(files, "file"), sizeText(size))), wholeFolder(path)),
    level && element("li", { key: `in ${path}` }, levelList(level, depth + 1)),
  ];
}

const fileRow = (file) =>
  row(`${file.sha256} ${file.path}`, div("line", span("name", file.name), facts(sizeText(file.size))), !tree.isOwn && fileButton(file));

function levelList(level, depth) {
  const { entries, loading, error, next, hidden } = level;
  const loadMore = async ({ target }) => {
    const last = target.parentNode.previousSibling;
    await loadPage(level);
    if (last?.nextSibling) focusOn(last.nextSibling);
  };
  const remark = (...content) => element("li", { class: "muted" }, content);
  return element(
    "ul",
    { class: "rows", "aria-busy": loading && "true" },
    level.hidesFolders && remark("This peer hides its folders, so its files are listed by name alone."),
    entries.map((entry) => (entry.kind === "folder" ? folderRows(entry, depth) : fileRow(entry))),
    error && remark(element("span", { class: "bad", role: "alert" }, prose(error))),
    (next || error || loading) &&
      element("li", { key: "more" }, button(loading ? "Loading…" : error ? "Try again" : "Show more", loadMore, { key: "more", class: "link" })),
    hidden > 0 && remark(`Filters hid ${counted(hidden, "file")}.`),
    !(entries.length || next || error || loading || hidden) && remark("Nothing is shared here."),
  );
}

function draw() {
  if (!tree) return;
  const { peer, folder, isOwn, opened } = tree;
  show($("browse-title"), isOwn ? "Your shares" : ["Shares of ", peerButton(peer)]);
  const way = element("nav", { "aria-label": "Path", class: "name" }, browseLink(peer, "", "All shares"), " / ", pathLinks(peer, folder));
  show($("tree"), folder ? div("toolbar", way, div("actions", wholeFolder(folder))) : null, levelList(opened.get(folder), 1));
}

export function refreshBrowse({ status }) {
  const { peer = status.id, folder = "" } = currentPlace();
  if (tree?.peer === peer && tree.folder === folder) return;
  tree = { peer, folder, isOwn: peer === status.id, opened: new Map() };
  open(folder);
}

// A later visit sees what the peer shares by then.
addEventListener("hashchange", () => {
  tree = null;
  show($("tree"));
});
