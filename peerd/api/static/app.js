// Starts the page, shows the sections that the user has chosen, and keeps them fresh.

import { Unreachable, announce, changes, get, listen, sleep, unlocked } from "./api.js";
import { refreshBrowse } from "./browse.js";
import { refreshClusters } from "./clusters.js";
import { $, focusOn } from "./dom.js";
import { refreshDownloads } from "./downloads.js";
import { refreshFilters } from "./filters.js";
import { refreshFolderFiles } from "./folder-files.js";
import { refreshFollows } from "./follows.js";
import { refreshGossip } from "./gossip.js";
import { listGraphs, refreshGraphs } from "./graphs.js";
import { refreshKeys, unlockByLink } from "./keys.js";
import "./local-folders.js";
import { refreshMembers } from "./members.js";
import { sayIn } from "./messages.js";
import { refreshNews } from "./news.js";
import { refreshPeers } from "./peers.js";
import { currentPlace } from "./places.js";
import { refreshReasons } from "./reasons.js";
import { refreshSearch } from "./search.js";
import { refreshShares } from "./shares.js";
import { showStatus } from "./status.js";
import { refreshTestbed } from "./testbed.js";
import { refreshUploads } from "./uploads.js";
import { refreshQuarantine } from "./verdicts.js";

const SOONEST_MS = 200; // however many events come
const MOVING_MS = 600; // progress raises no event
const RESTING_MS = 2000;
const PATIENCE_MS = 10_000; // a daemon that hangs never fails a call

// By the id of its section. An `open` view needs no key; `beside` is shown too if there is room.
const VIEWS = {
  testbed: { open: true, below: "gossip" },
  search: { beside: "transfers" },
  browse: { beside: "transfers", tab: "peers" },
  news: { beside: "transfers" },
  transfers: {},
  follows: { tab: "transfers" },
  uploads: { tab: "transfers" },
  quarantine: { tab: "transfers" },
  shares: {},
  peers: { open: true },
  filters: {},
  gossip: { open: true },
  graphs: {},
  keys: {},
};

// What keeps each element fresh while it can be seen. It returns true if something in it is moving.
const REFRESHERS = {
  testbed: refreshTestbed,
  search: refreshSearch,
  browse: refreshBrowse,
  news: refreshNews,
  follows: refreshFollows,
  uploads: refreshUploads,
  quarantine: refreshQuarantine,
  shares: refreshShares,
  peers: refreshPeers,
  rules: refreshFilters,
  clusters: refreshClusters,
  gossip: refreshGossip,
  graphs: refreshGraphs,
  keys: refreshKeys,
  reasons: refreshReasons,
  "folder-files": refreshFolderFiles,
};

const wide = matchMedia("(min-width: 70rem)");
let inTestbed;
let isAlone = false; // under `--listen off`, where there are no files to share
let hasGraphs = false;

function arrange() {
  const home = inTestbed ? "testbed" : isAlone ? "graphs" : unlocked() ? "search" : "peers";
  const { view } = currentPlace();
  const name = Object.hasOwn(VIEWS, view) && (view !== "testbed" || inTestbed) ? view : home;
  const { open, below, beside, tab = name } = VIEWS[name];
  const shown = open || unlocked() ? [name, below, wide.matches && beside] : [];
  for (const id of Object.keys(VIEWS)) $(id).hidden = !shown.includes(id);
  for (const [bar, current] of [
    ["tabs", tab],
    ["transfer-tabs", name],
  ]) {
    for (const link of $(bar).querySelectorAll("a")) link.ariaCurrent = link.hash === `#/${current}` ? "page" : null;
  }
  $("transfer-tabs").hidden = tab !== "transfers" || !unlocked();
  $("daily").hidden = $("filters-tab").hidden = isAlone;
  $("testbed-tab").hidden = !inTestbed;
  $("graphs-tab").hidden = !(hasGraphs || isAlone);
  $("keys-tab").hidden = !unlocked();
  $("locked").hidden = unlocked() || Boolean(inTestbed && open);
  return $(name);
}

async function refresh() {
  inTestbed ??= "/v1/testbed" in (await get("openapi.json")).paths;
  const status = await get("v1/status");
  isAlone = status.listen === "off";
  [hasGraphs] = await Promise.all([unlocked() && listGraphs(), refreshMembers(status)]);
  showStatus(status);
  arrange();
  const isDue = (id) => $(id).getClientRects().length > 0;
  const due = Object.keys(REFRESHERS)
    .filter(isDue)
    .map((id) => REFRESHERS[id]);
  if (unlocked()) due.push(refreshDownloads); // its tab counts them
  return (await Promise.all(due.map((each) => each({ status })))).includes(true);
}

async function refreshOrSayWhyNot() {
  const say = (text) => sayIn("trouble")(text, "notice bad");
  const sayGone = () =>
    say("The daemon is not answering, so what you see may be out of date. Is `peerd run` still running? Trying again…");
  const [impatience, wasUnlocked] = [setTimeout(sayGone, PATIENCE_MS), unlocked()];
  try {
    const isMoving = await refresh();
    say("");
    return isMoving;
  } catch (error) {
    if (error instanceof Unreachable) sayGone();
    else if (wasUnlocked && !unlocked()) announce();
    else say(error.message);
    return false;
  } finally {
    clearTimeout(impatience);
  }
}

async function keepFresh() {
  let wake;
  changes.addEventListener("change", () => wake());
  for (;;) {
    const changed = new Promise((resume) => (wake = resume));
    const isMoving = !document.hidden && (await refreshOrSayWhyNot());
    await Promise.all([sleep(SOONEST_MS), Promise.race([changed, sleep(isMoving ? MOVING_MS : RESTING_MS)])]);
  }
}

// Coming back to a long list, one finds it where it was left.
const scrolled = new Map();

addEventListener("hashchange", async ({ oldURL, newURL }) => {
  scrolled.set(oldURL, scrollY);
  for (const dialog of document.querySelectorAll("dialog[open]")) dialog.close();
  await unlockByLink();
  const section = arrange();
  if (!section.contains(document.activeElement) && !document.activeElement.closest("nav[id]")) focusOn(section);
  scrollTo(0, scrolled.get(newURL) ?? 0);
  announce();
});
wide.addEventListener("change", announce);
document.addEventListener("visibilitychange", announce);

history.scrollRestoration = "manual";
await unlockByLink();
keepFresh();
listen();
