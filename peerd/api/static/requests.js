// Asking for a download. Each button then shows what has become of its own.

import { announce, change, get } from "./api.js";
import { buttonFor } from "./dom.js";
import { ask, reported } from "./messages.js";
import { whom } from "./words.js";

const LONGEST_NAME = 512;
const LABELS = { queued: "Added", running: "Added", done: "Downloaded" };
const asked = new Map(); // from what a button stands for to its download

export async function request(key, body) {
  asked.set(key, await change("POST", "v1/downloads", body));
}

export function noteStates(downloads) {
  const current = new Map(downloads.map((each) => [each.id, each]));
  for (const [key, old] of asked) {
    const now = current.get(old.id) ?? old;
    asked.set(key, now);
    if (labelOf(now) !== labelOf(old)) announce();
  }
}

const labelOf = (download) => (download?.judgement === "bad" ? undefined : LABELS[download?.state]);

export function requestButton(key, name, label, onclick) {
  const outcome = labelOf(asked.get(key));
  return buttonFor(name, outcome ?? label, onclick, { key: "request", class: outcome ? "quiet" : "request" });
}

export function askDespite(name, accusers, force) {
  const warnings = [
    accusers.length > 0 &&
      `${whom(accusers, 10)} found it bad. Its provider gets no credit, and you do not share it onward, unless you rate it good.`,
    force && "This overrides your filters and your distrust.",
  ];
  return ask(`Download ${name} anyway?`, warnings.filter(Boolean).join(" "), "Download anyway");
}

// A file is asked for by its path, so that its download shows the folder in which the user saw it.
export function fileButton(peer, { name, path, sha256 }, { isFiltered = false } = {}) {
  const key = `${peer} ${path} ${sha256}`;
  const download = async () => {
    const { found_bad_by: accusers, refused } = await get(`v1/files/${sha256}/trust`, { name });
    const force = isFiltered || refused;
    const careful = !force && !accusers.length;
    if (!careful && !(await askDespite(name, accusers, force))) return;
    await request(key, { name: path.length <= LONGEST_NAME ? path : name, sha256, careful, force });
    return `Added ${name} to your downloads.`;
  };
  return requestButton(key, name, isFiltered ? "Download anyway" : "Download", reported(download));
}
