// The dialog with the files of a folder's download, and what came of each.

import { $, div, facts, list, row, show, span } from "./dom.js";
import { Pager } from "./pager.js";
import { prose, sizeText } from "./words.js";

const STATES = { queued: ["muted", "to come"], done: ["done", "done"], refused: ["bad", "refused"], failed: ["bad", "failed"] };

const pager = new Pager(100);
let chosen = null;

export function openFolderFiles(id, name) {
  chosen = id;
  show($("folder-files-title"), name);
  show($("folder-files-list"));
  $("folder-files-state").value = "";
  $("folder-files").showModal();
  pager.rewind();
}

const fileRow = ({ path, size, state, reason }) =>
  row(path, [div("line", span("name", path), facts(sizeText(size), span(...STATES[state]))), reason && div("reason", prose(reason))]);

export async function refreshFolderFiles() {
  const { items } = await pager.load(`v1/downloads/${chosen}/files`, { state: $("folder-files-state").value });
  show($("folder-files-list"), list(items.map(fileRow), "No such files."), pager.controls());
}

$("folder-files-state").onchange = () => pager.rewind();
