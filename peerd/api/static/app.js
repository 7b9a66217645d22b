// Starts the page and keeps it fresh.

import { adoptToken, announce, changes, get, listen, unlocked } from "./api.js";
import { $, element, short, show } from "./dom.js";
import { refreshDownloads } from "./files.js";
import { refreshFilters } from "./filters.js";
import { refreshTestbed } from "./testbed.js";
import { refreshTrust } from "./trust.js";

const SOONEST_MS = 400;
const LATEST_MS = 1500;

function showStatus(status, trust) {
  $("identity").textContent = `${short(status.id)} on the network “${status.network}”, picking by ${status.scheme}`;
  const tiles = [
    ["Live peers", status.peers],
    ["Shared files", status.indexing ? `${status.files}, indexing` : status.files],
    ["Gossip", status.gossip.running ? `in cycle ${status.gossip.cycle}` : "at rest"],
    [`Aggregation ${trust.aggregation}`, trust.converged ? "converged" : "not converged"],
    ["Audit", trust.verified ? "verified" : "not verified", !trust.verified],
    ["Age of the result", `${Math.round(trust.age)} s`],
  ];
  if (status.gossip.dropped) tiles.push(["Forgers dropped", status.gossip.dropped, true]);
  if (status.mediator) tiles.push(["Mediator", status.mediator.up ? "up" : "down", !status.mediator.up]);
  const tile = ([name, value, wrong]) =>
    element("div", {}, element("dt", {}, name), element("dd", { class: wrong ? "bad" : "" }, value));
  show($("gossip"), ...tiles.map(tile));
}

async function refresh(inTestbed) {
  const [status, trust] = await Promise.all([get("v1/status"), get("v1/trust")]);
  showStatus(status, trust);
  const roles = inTestbed ? await refreshTestbed() : new Map();
  await Promise.all([refreshTrust(status.id, trust, roles), unlocked() && refreshDownloads(), unlocked() && refreshFilters()]);
}

async function keepFresh() {
  let inTestbed;
  for (;;) {
    const changed = new Promise((resume) => changes.addEventListener("change", resume, { once: true }));
    try {
      inTestbed ??= "/v1/testbed" in (await get("openapi.json")).paths;
      if (!document.hidden) await refresh(inTestbed);
      $("offline").hidden = true;
    } catch (error) {
      $("offline").hidden = !error.message.includes("not answering");
    }
    for (const part of document.querySelectorAll(".locked")) part.hidden = unlocked();
    for (const part of document.querySelectorAll(".unlocked")) part.hidden = !unlocked();
    const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
    await Promise.all([pause(SOONEST_MS), Promise.race([changed, pause(LATEST_MS)])]);
  }
}

addEventListener("hashchange", () => {
  adoptToken();
  announce();
});
adoptToken();
keepFresh();
listen();
