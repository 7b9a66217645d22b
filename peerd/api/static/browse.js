// Looking through one peer's shares.

import { $, div, element, facts, row, show, span } from "./dom.js";
import { folderButton } from "./fetch-folder.js";
import { browseLink, currentPlace, pathLinks } from "./places.js";
import { peerButton, warningAbout } from "./reasons.js";
import { fileButton } from "./requests.js";
import { Tree } from "./tree.js";
import { counted, sizeText } from "./words.js";

const DEEPEST = 4; // a folder further in becomes the top of the tree, so that indents leave room for names

let tree = null;
let isOwn;

const totals = ({ files, size }) => facts(counted(files, "file"), sizeText(size));

function entryRow(entry, depth) {
  const { name, path, sha256, size, restricted } = entry;
  if (entry.kind === "file") {
    const about = div("line", span("name", name), facts(restricted && "not for everyone", sizeText(size)));
    return row(`${sha256} ${path}`, about, !isOwn && fileButton(tree.peer, entry));
  }
  const title = depth < DEEPEST ? tree.opener(entry) : browseLink(tree.peer, path, name, { class: "name folder" });
  return row(`folder ${path}`, div("line", title, totals(entry)), !isOwn && folderButton(tree.peer, path));
}

function draw() {
  if (!tree) return;
  const { peer, top } = tree;
  const level = tree.levels.get(top);
  const way = element(
    "nav",
    { "aria-label": "Path", class: "name" },
    browseLink(peer, "", "All shares"),
    " / ",
    pathLinks(peer, top),
    level.files > 0 && totals(level),
  );
  show($("browse-title"), isOwn ? "Your shares" : ["Shares of ", peerButton(peer)]);
  show(
    $("tree"),
    warningAbout(peer),
    top ? div("toolbar", way, div("actions", !isOwn && folderButton(peer, top))) : null,
    tree.list(entryRow),
  );
}

export function refreshBrowse({ status }) {
  const { peer = status.id, folder = "" } = currentPlace();
  isOwn = peer === status.id;
  tree ??= new Tree(peer, folder, draw);
  draw();
}

// A later visit sees what the peer shares by then.
addEventListener("hashchange", () => {
  tree = null;
  show($("tree"));
});
