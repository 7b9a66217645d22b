// The state of gossip, its audit, and the trust that comes of it.

import { $, element, show, span, table } from "./dom.js";
import { Pager } from "./pager.js";
import { peerButton } from "./reasons.js";
import { isWithheld } from "./status.js";
import { trueRoles } from "./testbed.js";

const pager = new Pager(100);

function tiles(status, trust) {
  const { gossip, mediator } = status;
  const tile = (name, value, wrong) =>
    element("div", {}, element("dt", {}, name), element("dd", { class: wrong && "bad" }, value));
  return [
    !isWithheld(status) && [tile("Live peers", status.peers), tile("Picking by", status.scheme)],
    tile("Gossip", gossip.running ? `in cycle ${gossip.cycle}` : "at rest"),
    tile(`Aggregation ${trust.aggregation}`, trust.converged ? "converged" : "not converged"),
    tile("Audit", trust.verified ? "verified" : "not verified", !trust.verified),
    tile("Age of the result", `${Math.round(trust.age)} s`),
    gossip.dropped > 0 && tile("Forgers dropped", gossip.dropped, true),
    mediator && tile("Mediator", mediator.up ? "up" : "down", !mediator.up),
  ];
}

export async function refreshGossip({ status }) {
  const trust = await pager.load("v1/trust");
  const remarks = (item) =>
    [
      item.peer === status.id && "you",
      item.stance ?? (item.distrusted && "distrusted"),
      item.alive === false && "offline",
      trueRoles.get(item.peer),
    ]
      .filter(Boolean)
      .join(", ");
  const columns = [
    ["Peer", "", (item) => [peerButton(item.peer), " ", span(item.distrusted ? "bad" : "muted", remarks(item))]],
    ["Score", "number", (item) => item.score.toFixed(3)],
    ["Global", "number", (item) => item.global.toFixed(4)],
  ];
  if (!isWithheld(status)) columns.push(["Good", "number", (item) => item.good], ["Bad", "number", (item) => item.bad]);
  show($("gossip-tiles"), tiles(status, trust));
  show(
    $("trust"),
    table(columns, trust.items, (item) => item.peer),
    pager.controls(),
  );
}
