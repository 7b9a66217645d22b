// One download: how far it is, why it has stopped, and what can be done with it.

import { change } from "./api.js";
import { buttonFor, div, element, facts, span } from "./dom.js";
import { openFolderFiles } from "./folder-files.js";
import { ask, reported } from "./messages.js";
import { obstacleLine } from "./obstacles.js";
import { peerButton } from "./reasons.js";
import { askDespite } from "./requests.js";
import { searchFor } from "./search.js";
import { rate, verdictButtons } from "./verdicts.js";
import {
  counted,
  folderOf,
  lastPart,
  number,
  peerName,
  prose,
  rateText,
  short,
  sizeText,
  timeText,
  whom,
} from "./words.js";

const SHOWN = 3; // of its providers, and of its files that went wrong
const WAITS = { provider: "Waiting for a peer", turn: "Waiting its turn", disk: "Waiting for the disk" };
const JUDGEMENTS = { good: "Rated good", bad: "Rated bad" };

export const isUnfinished = ({ state }) => state === "queued" || state === "running";
export const isCancelled = ({ reason }) => reason === "cancelled";
export const nameOf = ({ folder, name, sha256 }) => lastPart(folder ?? name ?? short(sha256));

const sourceOf = ({ folder, offered_in: offeredIn, ruled_out: [first], wish }) =>
  folder ? folderOf(folder) : (wish.sha256 && folderOf(wish.name ?? "")) || offeredIn || first?.offer.folder;
const providersOf = ({ providers, listed_by: lister, ruled_out: ruledOut }) => [
  ...new Set([lister, ...providers, ...ruledOut.map(({ peer }) => peer)].filter(Boolean)),
];
const isReleased = ({ folder, state, judgement }) => !folder && state !== "done" && judgement !== null;
const isRejected = (download) =>
  download.state !== "done" && download.rejected.includes(download.sha256) && !isReleased(download);
const broughtNothing = (download) => download.files_unchanged > 0 && !download.files_new && !download.files_updated;
const accusersOf = (download) => [...new Set(download.found_bad.flatMap(({ by }) => by))];

// A download's state in words, and the CSS class that colours it.
export function stateOf(download) {
  const { state, paused, missing, waiting_for: waitingFor } = download;
  if (isUnfinished(download) && paused) return ["Paused", "muted"];
  if (state === "running") return ["Downloading", "good"];
  if (state === "queued") return [WAITS[waitingFor] ?? "Queued", "muted"];
  if (state === "done") return [broughtNothing(download) ? "Up to date" : "Done", "done"];
  if (isReleased(download)) return ["Released", "done"];
  if (isCancelled(download)) return ["Cancelled", "muted"];
  if (missing.length && download.files_done) return ["Incomplete", "bad"];
  return [state === "refused" ? "Refused" : "Failed", "bad"];
}

function progressOf(download) {
  const { folder, files, size, received, rate, seconds_left: left } = download;
  const providers = providersOf(download);
  const isMoving = download.state === "running" && rate > 0;
  const partOf = (part, whole) => (download.state === "done" ? whole : `${part} of ${whole}`);
  const isUpdate = download.files_unchanged > 0 || download.files_updated > 0;
  return [
    facts(
      download.follow && "followed",
      sourceOf(download) && span("name", `in ${sourceOf(download)}`),
      providers.length && ["from", providers.slice(0, SHOWN).map((peer) => [" ", peerButton(peer)])],
      providers.length > SHOWN && `and ${providers.length - SHOWN} more`,
    ),
    isUnfinished(download) && element("progress", { "aria-label": nameOf(download), value: received, max: size || 1 }),
    facts(
      folder && files && partOf(number(download.files_done), counted(files, "file")),
      size && (received || isUnfinished(download) ? partOf(sizeText(received), sizeText(size)) : sizeText(size)),
      isUpdate && download.files_new && `${number(download.files_new)} new`,
      isUpdate && download.files_updated && `${number(download.files_updated)} updated`,
      isMoving && rateText(rate),
      isMoving && left !== null && `${timeText(left)} left`,
      !isUnfinished(download) && download.files_done && (JUDGEMENTS[download.judgement] ?? "Not rated yet"),
    ),
  ];
}

function troubleOf(download) {
  const { attempts, missing, obstacles, reason, paused, waiting_for: waitingFor } = download;
  if (isCancelled(download) || paused || waitingFor === "turn") return null;
  if (isReleased(download)) return reason && div("reason", prose(reason));
  const failed = missing.filter(({ state }) => state === "failed");
  const lost = isUnfinished(download) ? "Some files" : counted(download.files - download.files_done, "file");
  return [
    missing.length > 0 && div("reason bad", `${lost} did not come.`),
    obstacles && attempts.slice(-SHOWN).map(({ peer, detail }) => div("reason", `${peerName(peer)}: `, prose(detail))),
    obstacles?.slice(0, SHOWN).map((each) => obstacleLine(each, each.path)),
    obstacles?.length === 0 && !attempts.length && div("reason", "Nothing on this peer speaks against it any more."),
    failed.slice(0, SHOWN).map((file) => div("reason", span("name", file.path), ": ", prose(file.reason))),
    reason && !obstacles && (isUnfinished(download) || !missing.length) && div("reason", prose(reason)),
  ];
}

// Who had found it bad, until the user has rated it good. For a refused file, its obstacle says so.
function doubtOf(download) {
  const { folder, judgement, state, found_bad: foundBad } = download;
  if (!foundBad.length || judgement === "good" || (state === "refused" && !folder)) return null;
  const paths = foundBad.slice(0, SHOWN).map((file) => file.path);
  const what = folder ? paths.join(", ") + (foundBad.length > SHOWN ? " and more" : "") : "it";
  return div("reason bad", `${whom(accusersOf(download))} found ${what} bad.`);
}

function placeOf(download) {
  if (isUnfinished(download)) return null;
  if (download.judgement !== "bad") return download.path && div("reason", download.path);
  return download.folder && div("reason", "Its files are in quarantine. “Good” brings them back.");
}

// The new download takes the place of the old one, unless that has files to rate.
async function retry(download, changes = {}) {
  const { id, folder, wish } = download;
  const what = folder ? { folder, listed_by: download.listed_by } : { name: wish.name, sha256: wish.sha256 };
  const { provider, force, careful, to, only, paths } = wish;
  await change("POST", "v1/downloads", { ...what, from: provider, force, careful, to, only, paths, ...changes });
  if (!download.files_done && !download.rejected.length) await change("DELETE", `v1/downloads/${id}`);
  return `Asked again for ${nameOf(download)}.`;
}

async function insist(download) {
  const isOnlyDoubted = ({ kind, subject }) =>
    kind === "other" && download.found_bad.some((file) => file.sha256 === subject);
  const force = !download.obstacles.every(isOnlyDoubted);
  return (
    (await askDespite(nameOf(download), accusersOf(download), force)) && retry(download, { force, careful: false })
  );
}

async function cancel(download) {
  const [name, path] = [nameOf(download), `v1/downloads/${download.id}`];
  const loss = download.folder
    ? "The files that have come stay. Those that are half done are thrown away."
    : "What has come of it is thrown away.";
  if (!(await ask(`Cancel ${name}?`, loss, "Cancel the download"))) return;
  return (await change("DELETE", path)).state === "done" ? `${name} had just arrived.` : `Cancelled ${name}.`;
}

function actionsFor(download) {
  const { id, state, code, folder, paused, judgement, obstacles, sha256, wish } = download;
  const name = nameOf(download);
  const action = (label, run, attributes) => buttonFor(name, label, reported(run), attributes);
  const call = (method, path, outcome) => () => change(method, `v1/downloads/${id}${path}`).then(() => outcome);
  const files =
    folder && download.files > 0 && buttonFor(name, "Files", () => openFolderFiles(id, name), { class: "quiet" });
  if (isUnfinished(download)) {
    return [
      action(
        paused ? "Resume" : "Pause",
        paused ? call("POST", "/resume", `Resumed ${name}.`) : call("POST", "/pause", `Paused ${name}.`),
        { key: "pause" },
      ),
      files,
      action("Cancel", () => cancel(download), { class: "quiet" }),
    ];
  }
  const subject = folder ? { name: id } : { name, sha256 };
  const isWanting = state !== "done" && !isRejected(download) && !isReleased(download);
  const isGone = !folder && code === "not-found" && wish.sha256 && wish.name; // those very bytes are no longer on offer
  const isBarred = obstacles?.length > 0;
  return [
    (download.files_done > 0 || isReleased(download)) && verdictButtons(name, subject, judgement),
    isRejected(download) && buttonFor(name, "Release as good", rate(subject, "good")),
    isWanting && isGone && action("Search for it", () => searchFor(name)),
    isWanting && !isGone && !(isBarred && state === "refused") && action("Try again", () => retry(download)),
    isWanting && isBarred && action("Download anyway", () => insist(download)),
    files,
    action("Clear", call("DELETE", "", `${name} is off the list. No file was deleted.`), { class: "quiet" }),
  ];
}

export function downloadRow(download) {
  const [state, kind] = stateOf(download);
  const title = div(
    "line",
    element("strong", { class: download.folder ? "name folder" : "name" }, nameOf(download)),
    span(`state ${kind}`, state),
  );
  const about = div("about", title, progressOf(download), doubtOf(download), troubleOf(download), placeOf(download));
  return element("li", { key: download.id, class: "row download" }, about, div("actions", actionsFor(download)));
}
