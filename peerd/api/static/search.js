// Searching the network. Results stand under the folder that their best provider has them in.

import { get } from "./api.js";
import { $, button, div, element, facts, focusOn, row, show, span } from "./dom.js";
import { onSubmit, reported, sayIn } from "./messages.js";
import { browseLink, pathLinks } from "./places.js";
import { peerButton } from "./reasons.js";
import { fileButton, folderButton } from "./requests.js";
import { counted, lastPart, number, peerName, prose, short, sizeText } from "./words.js";

const FOLDERS_AT_ONCE = 20;
const FILES_AT_FIRST = 5;
const FILES_AT_ONCE = 200;
const NAMED_AT_MOST = 20;

let search = null;

// The daemon searches anew for each page, so a file may come twice.
async function loadPage(into) {
  const page = await get("v1/search", { ...into.query, after: into.page?.next });
  into.page = page;
  for (const file of page.items) {
    const [provider] = file.providers;
    const key = `${provider.peer} ${file.folder}`;
    if (!into.folders.has(key)) into.folders.set(key, { key, provider, path: file.folder, files: new Map(), shown: FILES_AT_FIRST });
    into.folders.get(key).files.set(`${file.sha256} ${file.name}`, file);
  }
}

function whom(peers) {
  const rest = peers.length - NAMED_AT_MOST;
  return peers.slice(0, NAMED_AT_MOST).map(peerName).join(", ") + (rest > 0 ? ` and ${number(rest)} more` : "");
}

function summary({ folders, page }) {
  const files = [...folders.values()].reduce((sum, folder) => sum + folder.files.size, 0);
  return [
    files ? `${counted(files, "file")} in ${counted(folders.size, "folder")}${page.next ? " so far" : ""}.` : "Nothing found.",
    page.hidden && `Filters hid ${number(page.hidden)}.`,
    page.not_asked > 0 && `There may be more: could not ask ${counted(page.not_asked, "member")}${page.unreached.length === page.not_asked ? `: ${whom(page.unreached)}` : ""}.`,
    page.refused.length > 0 && `Not sharing files with you: ${whom(page.refused)}.`,
    page.truncated && "There may be more: a peer had too many to send. Try further words.",
    !files && page.complete && "Every word must be somewhere in a file's path.",
  ].filter(Boolean).join(" ");
}

function fileRow([key, file], hasRivals) {
  const details = facts(
    file.file_score < 0.5 && span("bad", "others found it bad"),
    hasRivals && `version ${short(file.sha256)}`,
    file.providers.length > 1 && `${file.providers.length} peers`,
    sizeText(file.size),
  );
  return row(key, div("line", element("span", { class: "name", title: `SHA-256 ${file.sha256}` }, file.name), details), fileButton(file));
}

function folderCard(folder, hasRivals) {
  const { provider, path, files } = folder;
  const above = path.slice(0, Math.max(0, path.lastIndexOf("/")));
  const size = [...files.values()].reduce((sum, file) => sum + file.size, 0);
  const about = [
    element("h3", { class: "name folder" }, browseLink(provider.peer, path, lastPart(path) || "Files without a folder")),
    facts(
      above && pathLinks(provider.peer, above),
      `${counted(files.size, "file")} found, ${sizeText(size)}`,
      [peerButton(provider.peer), ` scores ${provider.score.toFixed(2)}`],
      provider.distrusted && span("bad", "distrusted"),
    ),
  ];
  const rest = files.size - folder.shown;
  const showRest = () => {
    folder.shown += FILES_AT_ONCE;
    draw();
  };
  return element(
    "ul",
    { key: folder.key, class: "rows group" },
    row("folder", about, path ? folderButton(provider.peer, path) : null),
    [...files].slice(0, folder.shown).map((entry) => fileRow(entry, hasRivals(entry[1]))),
    rest > 0 && element("li", {}, button(`Show ${counted(Math.min(rest, FILES_AT_ONCE), "more file")}`, showRest, { key: "more", class: "link" })),
  );
}

const showMore = reported(async () => {
  const current = search;
  const first = Math.min(current.shown, current.folders.size);
  current.shown = first + FOLDERS_AT_ONCE;
  if (current.page.next && current.folders.size < current.shown) await loadPage(current);
  if (current !== search) return;
  draw();
  focusOn($("results").children[first] ?? $("results"));
  return summary(current);
}, sayIn("query-message"));

function draw() {
  if (!search?.page) return;
  const folders = [...search.folders.values()];
  const versions = new Map(); // how many different files have one path
  for (const { files } of folders) for (const { path } of files.values()) versions.set(path, (versions.get(path) ?? 0) + 1);
  show(
    $("results"),
    folders.slice(0, search.shown).map((folder) => folderCard(folder, (file) => versions.get(file.path) > 1)),
    (folders.length > search.shown || search.page.next) && div("pager", button("Show more results", showMore)),
  );
  $("filtered").hidden = !search.page.hidden;
  show($("filtered-results"), search.page.filtered.map((file) => element("li", {}, span("name", file.path), ": ", prose(file.reason))));
}

const bytes = (megabytes) => megabytes && Math.round(megabytes * 1e6);

onSubmit("query", async ({ q, ext, min, max }) => {
  const query = { q, ext, min_size: bytes(min), max_size: bytes(max) };
  const current = (search = { query, page: null, folders: new Map(), shown: FOLDERS_AT_ONCE });
  sayIn("query-message")("Searching…");
  show($("results"));
  $("filtered").hidden = true;
  await loadPage(current);
  if (current !== search) return; // a later search has taken its place
  draw();
  return summary(current);
});
