// The list of downloads, and what is done to all of them at once.

import { change, withQuery } from "./api.js";
import { $, facts, list, show } from "./dom.js";
import { downloadRow, isCancelled, isUnfinished, nameOf, stateOf } from "./download-row.js";
import { ask, reported } from "./messages.js";
import { Pager } from "./pager.js";
import { noteStates } from "./requests.js";
import { counted, number, rateText } from "./words.js";

const pager = new Pager(50);
let watched = new Set(); // the ids of the downloads that were unfinished at the last refresh

const selection = () => ({ q: $("downloads-words").value.trim(), state: $("downloads-state").value });

function tellOfEnds(downloads) {
  const ended = downloads.filter((each) => watched.has(each.id) && !isUnfinished(each) && !isCancelled(each));
  watched = new Set(downloads.filter(isUnfinished).map(({ id }) => id));
  if (ended.length)
    show(
      $("download-news"),
      ended.map((each) => `${nameOf(each)}: ${stateOf(each)[0]}. `),
    );
}

const totals = ({ running, queued, paused, done, refused, failed }, rate) =>
  facts(
    running && `${number(running)} downloading at ${rateText(rate)}`,
    queued > paused && `${number(queued - paused)} waiting`,
    paused && `${number(paused)} paused`,
    done && `${number(done)} done`,
    refused + failed && `${number(refused + failed)} stopped`,
  );

// Returns whether anything is moving.
export async function refreshDownloads() {
  const { q, state } = selection();
  const { items, counts, rate } = await pager.load("v1/downloads", { q, state });
  const [unfinished, finished] = [counts.running + counts.queued, counts.done + counts.refused + counts.failed];
  noteStates(items);
  tellOfEnds(items);
  show($("transfers-count"), unfinished > 0 && number(unfinished));
  if ($("transfers").hidden) return false;
  $("pause-all").hidden = unfinished === counts.paused;
  $("resume-all").hidden = !counts.paused;
  $("clear-all").hidden = !finished;
  $("downloads-selection").hidden = !(unfinished || finished || q || state);
  show($("downloads-totals"), totals(counts, rate));
  const empty = q || state ? "No such downloads." : "Nothing yet. Search for something, or browse a peer.";
  show($("downloads"), list(items.map(downloadRow), empty), pager.controls());
  return counts.running > 0;
}

$("downloads-selection").oninput = () => pager.rewind();

for (const [verb, outcome] of [
  ["pause", "Paused"],
  ["resume", "Resumed"],
]) {
  $(`${verb}-all`).onclick = reported(
    async () => `${outcome} ${counted((await change("POST", `v1/${verb}`)).items.length, "download")}.`,
  );
}

$("clear-all").onclick = reported(async () => {
  const chosen = selection();
  const which = chosen.q || chosen.state ? "the finished downloads that you have picked out" : "all finished downloads";
  if (!(await ask(`Clear ${which}?`, "No file is deleted, but you can no longer rate them here.", "Clear"))) return;
  return `Cleared ${counted((await change("DELETE", withQuery("v1/downloads", chosen))).cleared, "download")}.`;
});
