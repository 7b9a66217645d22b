// The downloads: how far each is, and what can be done with it.

import { change } from "./api.js";
import { $, buttonFor, div, element, facts, list, show, span } from "./dom.js";
import { openFolderFiles } from "./folder-files.js";
import { reported } from "./messages.js";
import { Pager } from "./pager.js";
import { peerButton } from "./reasons.js";
import { noteStates } from "./requests.js";
import { counted, lastPart, number, prose, rateText, short, sizeText, timeText } from "./words.js";

const MISSING_SHOWN = 3;
const PROVIDERS_SHOWN = 3;
const WAITS = { provider: "Waiting for a peer", turn: "Waiting its turn", disk: "Waiting for the disk" };
const JUDGEMENTS = { good: "Rated good", bad: "Rated bad" };

const pager = new Pager(50);
let watched = new Set(); // the ids of the downloads that were unfinished at the last refresh

const isUnfinished = ({ state }) => state === "queued" || state === "running";
const isCancelled = ({ reason }) => reason === "cancelled";
const nameOf = ({ folder, name, sha256 }) => (folder ? lastPart(folder) : name ?? short(sha256));

// A download's state in words, and the CSS class that colours it.
function stateOf(download) {
  const { state, paused, missing, waiting_for: waitingFor } = download;
  if (isUnfinished(download) && paused) return ["Paused", "muted"];
  if (state === "running") return ["Downloading", "good"];
  if (state === "queued") return [WAITS[waitingFor] ?? "Queued", "muted"];
  if (state === "done") return ["Done", "done"];
  if (isCancelled(download)) return ["Cancelled", "muted"];
  if (missing.length && download.files_done) return ["Incomplete", "bad"];
  return [state === "refused" ? "Refused" : "Failed", "bad"];
}

function progressOf(download) {
  const { folder, files, size, received, rate, providers, seconds_left: left } = download;
  const isMoving = download.state === "running" && rate > 0;
  return [
    isUnfinished(download) && element("progress", { "aria-label": nameOf(download), value: received, max: size || 1 }),
    facts(
      folder && files && (download.state === "done" ? counted(files, "file") : `${number(download.files_done)} of ${counted(files, "file")}`),
      size && (download.state === "done" ? sizeText(size) : `${sizeText(received)} of ${sizeText(size)}`),
      isMoving && rateText(rate),
      isMoving && left !== null && `${timeText(left)} left`,
      providers.length && ["from", providers.slice(0, PROVIDERS_SHOWN).map((peer) => [" ", peerButton(peer)])],
      providers.length > PROVIDERS_SHOWN && `and ${providers.length - PROVIDERS_SHOWN} more`,
      !isUnfinished(download) && download.files_done && (JUDGEMENTS[download.judgement] ?? "Not rated yet"),
    ),
  ];
}

function explanationOf(download) {
  const { missing, reason, folder, path } = download;
  const lost = isUnfinished(download) || isCancelled(download) ? "Some files" : counted(download.files - download.files_done, "file");
  const isPlain = (download.paused && isUnfinished(download)) || isCancelled(download) || (missing.length && !isUnfinished(download));
  return [
    reason && !isPlain ? div("reason", prose(reason)) : null,
    missing.length > 0 && div(
      "reason",
      span("bad", `${lost} did not come:`),
      element("ul", {}, missing.slice(0, MISSING_SHOWN).map((file) => element("li", {}, span("name", file.path), ": ", prose(file.reason)))),
      missing.length > MISSING_SHOWN && "The rest are under “Files”.",
    ),
    path && !isUnfinished(download) ? div("reason", folder && download.judgement === "bad" ? "The files that were found are in quarantine. “Good” brings them back." : path) : null,
  ];
}

const judge = (download, verdict) => async () => {
  const { id, folder, name, sha256 } = download;
  const rated = await change("POST", "v1/verdicts", folder ? { name: id, verdict } : { name, sha256, verdict });
  return `${rated.name} is rated ${verdict}. ${rated.exists ? `It is at ${rated.path}` : "It is no longer here."}${rated.shared_in ? ` It is now shared, in ${rated.shared_in}.` : ""}`;
};

// The new download takes the place of the old one, unless that has files to rate.
const retry = (download, force) => async () => {
  const { id, folder, wish, providers } = download;
  const what = folder ? { folder, listed_by: providers[0] } : { name: wish.name, sha256: wish.sha256 };
  await change("POST", "v1/downloads", { ...what, from: wish.provider, force });
  if (!download.files_done && !download.rejected.length) await change("DELETE", `v1/downloads/${id}`);
  return `Asked again for ${nameOf(download)}.`;
};

function actionsFor(download) {
  const { id, state, folder, paused, judgement } = download;
  const name = nameOf(download);
  const action = (label, run, attributes) => buttonFor(name, label, reported(run), attributes);
  const call = (method, path, outcome) => () => change(method, `v1/downloads/${id}${path}`).then(() => `${outcome} ${name}.`);
  const files = folder && download.files > 0 && buttonFor(name, "Files", () => openFolderFiles(id, name), { class: "quiet" });
  if (isUnfinished(download)) {
    return [
      action(paused ? "Resume" : "Pause", paused ? call("POST", "/resume", "Resumed") : call("POST", "/pause", "Paused"), { key: "pause" }),
      files,
      action("Cancel", call("DELETE", "", "Cancelled"), { class: "quiet" }),
    ];
  }
  const verdictButton = (label, verdict) =>
    action(label, judge(download, verdict), { class: verdict, "aria-label": `Rate ${verdict}: ${name}`, "aria-pressed": String(judgement === verdict) });
  const isRejected = download.rejected.includes(download.sha256) && state !== "done";
  return [
    download.files_done > 0 && [verdictButton("Good", "good"), verdictButton("Bad", "bad")],
    isRejected && action("Release as good", judge(download, "good")),
    state !== "done" && !isRejected && action("Try again", retry(download, download.wish.force)),
    state === "refused" && !isRejected && action("Download anyway", retry(download, true)),
    files,
    action("Clear", call("DELETE", "", "No file was deleted; the list no longer has"), { class: "quiet" }),
  ];
}

function downloadRow(download) {
  const [state, kind] = stateOf(download);
  const title = div("line", element("strong", { class: download.folder ? "name folder" : "name" }, nameOf(download)), span(`state ${kind}`, state));
  const about = div("about", title, progressOf(download), explanationOf(download));
  return element("li", { key: download.id, class: "row download" }, about, div("actions", actionsFor(download)));
}

function tellOfEnds(downloads) {
  const ended = downloads.filter((each) => watched.has(each.id) && !isUnfinished(each) && !isCancelled(each));
  watched = new Set(downloads.filter(isUnfinished).map(({ id }) => id));
  if (ended.length) show($("download-news"), ended.map((each) => `${nameOf(each)}: ${stateOf(each)[0]}. `));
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
  const state = $("downloads-state").value;
  const { items, counts, rate } = await pager.load("v1/downloads", { state });
  const unfinished = counts.running + counts.queued;
  noteStates(items);
  tellOfEnds(items);
  show($("transfers-count"), unfinished > 0 && number(unfinished));
  if ($("transfers").hidden) return false;
  $("all-downloads").hidden = !unfinished;
  $("downloads-summary").hidden = !items.length && !state;
  show($("downloads-totals"), totals(counts, rate));
  const empty = state ? "No such downloads." : "Nothing yet. Search for something, or browse a peer.";
  show($("downloads"), list(items.map(downloadRow), empty), pager.controls());
  return counts.running > 0;
}

$("downloads-state").onchange = () => pager.rewind();

for (const [verb, outcome] of [["pause", "Paused"], ["resume", "Resumed"]]) {
  $(`${verb}-all`).onclick = reported(async () => `${outcome} ${counted((await change("POST", `v1/${verb}`)).items.length, "download")}.`);
}
