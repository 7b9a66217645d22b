// The dialog with the files of a folder's download: what came of each, and a verdict on one alone.

import { $, buttonFor, div, facts, list, row, show, span } from "./dom.js";
import { obstacleLine } from "./obstacles.js";
import { Pager } from "./pager.js";
import { rate, verdictButtons } from "./verdicts.js";
import { lastPart, naturally, prose, sizeText } from "./words.js";

const STATES = {
  queued: ["muted", "to come"],
  done: ["done", "done"],
  refused: ["bad", "refused"],
  failed: ["bad", "failed"],
};
const CHANGES = { updated: "updated", beside: "put beside your edited copy" };

const pager = new Pager(200);
let chosen = null;

export function openFolderFiles(id, name) {
  chosen = id;
  show($("folder-files-title"), name);
  show($("folder-files-list"));
  $("folder-files-state").value = "";
  $("folder-files").showModal();
  pager.rewind();
}

function fileRow({ path, sha256, size, state, reason, judgement, obstacle, change }) {
  const subject = { name: lastPart(path), sha256 };
  const isHere = state === "done" ? judgement !== null : judgement === "good";
  const standing =
    judgement === "bad" ? ["bad", "found bad"] : isHere && state !== "done" ? ["done", "released"] : STATES[state];
  const about = [
    div("line", span("name", path), facts(CHANGES[change], sizeText(size), span(...standing))),
    obstacle
      ? obstacleLine(obstacle)
      : reason && !isHere && div("reason", state === "refused" && "At the time: ", prose(reason)),
  ];
  return row(
    path,
    about,
    isHere
      ? verdictButtons(path, subject, judgement)
      : judgement === "bad" && buttonFor(path, "Release as good", rate(subject, "good")),
  );
}

export async function refreshFolderFiles() {
  const { items } = await pager.load(`v1/downloads/${chosen}/files`, { state: $("folder-files-state").value });
  items.sort((a, b) => naturally(a.path, b.path));
  show($("folder-files-list"), list(items.map(fileRow), "No such files."), pager.controls());
}

$("folder-files-state").onchange = () => pager.rewind();
