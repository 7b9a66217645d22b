// Searching the network. Results stand under the folder that their best provider has them in.

import { changes, get } from "./api.js";
import { Cards } from "./cards.js";
import { $, div, row, show, span } from "./dom.js";
import { reported, sayIn } from "./messages.js";
import { fileButton } from "./requests.js";
import { counted, number, prose, whom } from "./words.js";

const NAMED_AT_MOST = 20;

const say = sayIn("query-message");
let query = null;
let results = null;
let isOutdated = false; // by a verdict or a rule that the user has made since

changes.addEventListener("action", ({ detail: path }) => (isOutdated ||= /^v1\/(verdicts|filters|trust)/.test(path)));

function summary({ files, folders, page }) {
  const unreached = page.unreached.length === page.not_asked ? `: ${whom(page.unreached, NAMED_AT_MOST)}` : "";
  return [
    files
      ? `${counted(files, "file")} in ${counted(folders.size, "folder")}${page.next ? " so far" : ""}.`
      : "Nothing found.",
    page.hidden && `Filters hid ${number(page.hidden)}.`,
    page.not_asked > 0 && `There may be more: could not ask ${counted(page.not_asked, "member")}${unreached}.`,
    page.refused.length > 0 && `Not sharing files with you: ${whom(page.refused, NAMED_AT_MOST)}.`,
    page.truncated && "There may be more: a peer had too many to send. Try further words.",
    !files && page.complete && "Every word must be somewhere in a file's path.",
  ]
    .filter(Boolean)
    .join(" ");
}

const filteredRow = (file) =>
  row(
    `${file.sha256} ${file.path}`,
    [span("name", file.path), div("reason", prose(file.reason))],
    fileButton(null, file, { isFiltered: true }),
  );

const load = reported(() => {
  const asked = query;
  isOutdated = false;
  results = new Cards((after) => get("v1/search", { ...asked, after }), refreshSearch);
  return results.load();
}, say);

export function refreshSearch() {
  if (query && isOutdated) load();
  if (!results?.page) return;
  say(summary(results));
  results.showIn($("results"));
  $("filtered").hidden = !results.page.hidden;
  show($("filtered-results"), results.page.filtered.map(filteredRow));
}

const bytes = (megabytes) => megabytes && Math.round(megabytes * 1e6);

function startSearch() {
  const { q, ext, min, max } = Object.fromEntries(new FormData($("query")));
  query = { q, ext, min_size: bytes(min), max_size: bytes(max) };
  say("Searching…");
  show($("results"));
  $("filtered").hidden = true;
  load();
}

$("query").onsubmit = (event) => {
  event.preventDefault();
  startSearch();
};

export function searchFor(words) {
  $("query").reset();
  $("query").elements.q.value = words;
  location.hash = "#/search";
  startSearch();
}
