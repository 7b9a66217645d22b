// Starts the page, shows the sections that the user has chosen, and keeps them fresh.

import { Unreachable, adoptToken, announce, changes, get, listen, sleep, unlocked } from "./api.js";
import { refreshBrowse } from "./browse.js";
import { refreshClusters } from "./clusters.js";
import { $, focusOn } from "./dom.js";
import { refreshDownloads } from "./downloads.js";
import { refreshFilters } from "./filters.js";
import { refreshFolderFiles } from "./folder-files.js";
import { refreshGossip } from "./gossip.js";
import { refreshMembers } from "./members.js";
import { sayIn } from "./messages.js";
import { refreshPeers } from "./peers.js";
import { currentPlace } from "./places.js";
import { refreshReasons } from "./reasons.js";
import "./search.js";
import { refreshShares } from "./shares.js";
import { showStatus } from "./status.js";
import { refreshTestbed } from "./testbed.js";
import { refreshUploads } from "./uploads.js";

const SOONEST_MS = 200; // however many events come
const MOVING_MS = 600; // progress raises no event
const RESTING_MS = 2000;
const PATIENCE_MS = 10_000; // a daemon that hangs never fails a call

// By the id of its section. An `open` view needs no token; `beside` is shown too if there is room.
const VIEWS = {
  testbed: { open: true, below: "gossip" },
  search: { beside: "transfers" },
  browse: { beside: "transfers", tab: "peers" },
  transfers: {},
  shares: {},
  peers: { open: true },
  filters: {},
  gossip: { open: true },
};

// What keeps each element fresh while it can be seen. It returns true if something in it is moving.
const REFRESHERS = {
  testbed: refreshTestbed,
  tree: refreshBrowse,
  uploads: refreshUploads,
  shares: refreshShares,
  peers: refreshPeers,
  rules: refreshFilters,
  clusters: refreshClusters,
  gossip: refreshGossip,
  reasons: refreshReasons,
  "folder-files": refreshFolderFiles,
};

const wide = matchMedia("(min-width: 70rem)");
let inTestbed;

function arrange() {
  const home = inTestbed ? "testbed" : unlocked() ? "search" : "peers";
  const { view } = currentPlace();
  const name = Object.hasOwn(VIEWS, view) && (view !== "testbed" || inTestbed) ? view : home;
  const { open, below, beside, tab = name } = VIEWS[name];
  const shown = open || unlocked() ? [name, below, wide.matches && beside] : [];
  for (const id of Object.keys(VIEWS)) $(id).hidden = !shown.includes(id);
  for (const link of $("tabs").children) link.ariaCurrent = link.hash === `#/${tab}` ? "page" : null;
  $("testbed-tab").hidden = !inTestbed;
  $("locked").hidden = unlocked() || Boolean(inTestbed && open);
  return $(name);
}

async function refresh() {
  inTestbed ??= "/v1/testbed" in (await get("openapi.json")).paths;
  const status = await get("v1/status");
  await refreshMembers(status);
  showStatus(status);
  arrange();
  const isDue = (id) => $(id).getClientRects().length > 0;
  const due = Object.keys(REFRESHERS).filter(isDue).map((id) => REFRESHERS[id]);
  if (unlocked()) due.push(refreshDownloads); // its tab counts them
  return (await Promise.all(due.map((each) => each({ status })))).includes(true);
}

async function refreshOrSayWhyNot() {
  const say = (text) => sayIn("trouble")(text, "notice bad");
  const sayGone = () => say("The daemon is not answering, so what you see may be out of date. Is `peerd run` still running? Trying again…");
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

addEventListener("hashchange", ({ oldURL, newURL }) => {
  scrolled.set(oldURL, scrollY);
  adoptToken();
  const section = arrange();
  if (!$("tabs").contains(document.activeElement)) focusOn(section);
  scrollTo(0, scrolled.get(newURL) ?? 0);
  announce();
});
wide.addEventListener("change", announce);
document.addEventListener("visibilitychange", announce);
for (const close of document.querySelectorAll("dialog .close")) close.onclick = () => close.closest("dialog").close();

history.scrollRestoration = "manual";
adoptToken();
keepFresh();
listen();
