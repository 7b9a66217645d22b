// Searching, downloading and rating.

import { announce, change, get } from "./api.js";
import { $, button, element, report, short, show, showTable, sizeText } from "./dom.js";
import { peerButton } from "./trust.js";

const act = (action) => () => report($("files-message"), action);
const unfinished = (download) => download.state === "queued" || download.state === "running";

const start = (name, wish) =>
  act(async () => {
    await change("POST", "v1/downloads", wish);
    return `Asked for ${name}.`;
  });

const rate = (download, verdict) =>
  act(async () => {
    const rated = await change("POST", "v1/verdicts", { sha256: download.sha256, name: download.name, verdict });
    return `${rated.name} is rated ${verdict}. ${rated.exists ? `It is at ${rated.path}` : "The file is no longer here."}`;
  });

const RESULT_COLUMNS = [
  ["Name", "text", (item) => item.name],
  ["Size", "number", (item) => sizeText(item.size)],
  ["Score", "number", (item) => item.providers[0].score.toFixed(3)],
  ["Providers", "", ({ providers: [best, ...others] }) => [
    peerButton(best.peer),
    best.distrusted && element("span", { class: "bad" }, " distrusted"),
    others.length > 0 && ` +${others.length}`,
  ]],
  ["Version", "id", (item) => [short(item.sha256), item.file_score < 0.5 && element("span", { class: "bad" }, " doubted")]],
  ["Action", "", (item) => button("Download", `get ${item.sha256} ${item.name}`, start(item.name, { name: item.name, sha256: item.sha256 }))],
];

function actionsFor(download) {
  const { id, wish } = download;
  if (unfinished(download)) {
    return button("Cancel", `cancel ${id}`, act(async () => void (await change("DELETE", `v1/downloads/${id}`))));
  }
  if (download.state === "done") {
    return ["good", "bad"].map((verdict) => button(`Rate ${verdict}`, `${verdict} ${id}`, rate(download, verdict)));
  }
  if (download.rejected.includes(download.sha256)) return button("Release as good", `good ${id}`, rate(download, "good"));
  const force = download.state === "refused";
  const again = { name: wish.name, sha256: wish.sha256, from: wish.provider, force };
  return button(force ? "Download anyway" : "Try again", `again ${id}`, start(download.name ?? download.sha256, again));
}

function stateOf(download) {
  if (download.state !== "running") return element("span", { class: download.code && !unfinished(download) ? "bad" : "" }, download.state);
  const amount = download.size ? { value: download.received, max: download.size } : {};
  return element("progress", { "aria-label": "Progress", ...amount });
}

const JUDGEMENTS = { good: "good", bad: "bad", unchecked: "not yet: please rate it" };

const DOWNLOAD_COLUMNS = [
  ["Name", "text", (each) => each.name ?? short(each.sha256)],
  ["State", "", stateOf],
  ["Checked", "", (each) => JUDGEMENTS[each.judgement] ?? ""],
  ["From", "", (each) => each.providers.map(peerButton)],
  ["Path or reason", "text muted", (each) => [each.path, each.reason].filter(Boolean).join(": ")],
  ["Action", "actions-cell", actionsFor],
];

export async function refreshDownloads() {
  const { items } = await get("v1/downloads?limit=15");
  showTable($("downloads"), DOWNLOAD_COLUMNS, items, "No downloads yet.");
  if (items.some((each) => each.state === "running")) announce(); // progress raises no event
}

$("search").addEventListener("submit", (event) => {
  event.preventDefault();
  report($("files-message"), async (say) => {
    say("Searching…");
    const found = await get(`v1/search?limit=100&q=${encodeURIComponent(event.target.elements.q.value)}`);
    showTable($("results"), RESULT_COLUMNS, found.items, "Nothing found.");
    show($("hidden-results"), ...found.filtered.slice(0, 5).map((item) => element("li", {}, `${item.name}: ${item.reason}`)));
    const more = found.next || !found.complete ? " There may be more; try further words." : "";
    return `${found.items.length} found${found.hidden ? `, ${found.hidden} hidden by filters` : ""}.${more}`;
  });
});
