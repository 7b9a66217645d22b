// The dialog before a folder is fetched: how large it is, which of its files are wanted, and where they go.

import { change } from "./api.js";
import { $, div, element, facts, show, span, tick } from "./dom.js";
import { onSubmit } from "./messages.js";
import { warningAbout } from "./reasons.js";
import { request, requestButton } from "./requests.js";
import { Ticks } from "./ticks.js";
import { Tree } from "./tree.js";
import { counted, folderOf, lastPart, peerName, sizeText } from "./words.js";

const fields = $("fetch-form").elements;
let tree, ticks;

const keyOf = (peer, folder) => `${peer} ${folder}/`;
const totalText = ({ files, size }) => `${counted(files, "file")}, ${sizeText(size)}`;

export const folderButton = (peer, folder) =>
  requestButton(keyOf(peer, folder), lastPart(folder), "Download this folder", () => open(peer, folder));

function open(peer, folder) {
  tree = new Tree(peer, folder, draw);
  ticks = new Ticks(tree);
  [fields.only.value, fields.follow.checked] = ["", false]; // the destination stays, for the next album
  show($("fetch-form-message"));
  show($("fetch-title"), lastPart(folder));
  draw();
  $("fetch").showModal();
}

function tickRow(path, label, ...about) {
  const toggle = () => {
    ticks.toggle(path);
    draw();
  };
  return element("li", { key: path, class: "row" }, tick(label, ticks.stateOf(path), toggle), div("about line", about));
}

const entryRow = (entry) =>
  entry.kind === "folder"
    ? tickRow(entry.path, entry.name, tree.opener(entry), facts(totalText(entry)))
    : tickRow(entry.path, entry.name, span("name", entry.name), facts(sizeText(entry.size)));

function chosenTotal() {
  if (ticks.stateOf(tree.top) === true) return tree.levels.get(tree.top);
  return ticks
    .ticked()
    .reduce((sum, { files, size }) => ({ files: sum.files + (files ?? 1), size: sum.size + size }), {
      files: 0,
      size: 0,
    });
}

function draw() {
  const { peer, top } = tree;
  const whole = tree.levels.get(top);
  show(
    $("fetch-about"),
    facts(folderOf(top) && span("name", `in ${folderOf(top)}`), `from ${peerName(peer)}`),
    warningAbout(peer),
  );
  show(
    $("fetch-tree"),
    whole.files > 0 &&
      element(
        "ul",
        { class: "rows tree" },
        tickRow(top, "Everything", element("strong", {}, "Everything"), facts(totalText(whole))),
      ),
    tree.list(entryRow),
  );
  show($("fetch-total"), whole.files > 0 && [fields.only.value.trim() ? "at most " : "", totalText(chosenTotal())]);
}

function chosenPaths() {
  const state = ticks.stateOf(tree.top);
  if (state === true) return undefined;
  if (!state) throw new Error("No file is ticked.");
  const isCut = ({ path, next }) => next && ticks.stateOf(path) === "mixed";
  if ([...tree.levels.values()].some(isCut))
    throw new Error("A folder has too many files to choose among. Take it whole, or leave it out.");
  return ticks.ticked().map(({ path }) => path.slice(tree.top.length + 1));
}

fields.only.oninput = draw;

// The folder is the one that this peer lists, though any provider may send its bytes.
onSubmit("fetch-form", async ({ to, only, follow }) => {
  const { peer, top: folder } = tree;
  const wish = {
    folder,
    to: to || undefined,
    paths: chosenPaths(),
    only: only
      .split(",")
      .map((glob) => glob.trim())
      .filter(Boolean),
  };
  if (follow) await change("POST", "v1/follows", { ...wish, peer });
  else await request(keyOf(peer, folder), { ...wish, listed_by: peer, careful: true });
  $("fetch").close();
  return follow ? `You follow ${lastPart(folder)}.` : `Added ${lastPart(folder)} to your downloads.`;
});
