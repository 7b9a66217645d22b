// The other peers, best first, in plain words. The figures behind them are under Gossip.

import { unlocked } from "./api.js";
import { $, buttonFor, div, element, facts, list, row, show, span } from "./dom.js";
import { members } from "./members.js";
import { toast } from "./messages.js";
import { Pager } from "./pager.js";
import { browseLink } from "./places.js";
import { openReasons, stanceButtons } from "./reasons.js";
import { isWithheld } from "./status.js";
import { trueRoles } from "./testbed.js";
import { number, peerName, prose } from "./words.js";

const NO_PEERS = "No other peers yet. Join one with `peerd run --join HOST:PORT`.";
const pager = new Pager(100);

const scoreRow = ({ peer, score }) => row(peer, [div("line", element("strong", { class: "id" }, peerName(peer))), facts(`scores ${score.toFixed(3)}`)]);

function peerRow(item) {
  const { peer, alive, score, good, bad, stance, distrusted } = item;
  const { relayed, dialable, invited_by: inviter } = members.get(peer) ?? {};
  const about = [
    div("line", element("strong", { class: "id" }, peerName(peer)), span(`state ${alive ? "done" : "muted"}`, alive ? "Online" : "Offline")),
    facts(
      `scores ${score.toFixed(3)}`,
      (stance || distrusted) && span(distrusted ? "bad" : "good", stance ?? "distrusted"),
      good || bad ? `your verdicts: ${number(good)} good, ${number(bad)} bad` : "you have no verdicts on it",
      alive && (dialable === false ? span("bad", "cannot be dialled") : relayed && "through a relay"),
      inviter && `invited by ${peerName(inviter)}`,
      trueRoles.get(peer),
    ),
  ];
  return row(
    peer,
    about,
    unlocked() && alive && browseLink(peer, "", "Browse", { class: "button", "aria-label": `Browse: ${peerName(peer)}` }),
    stanceButtons(item, toast),
    buttonFor(peerName(peer), "Why this score", () => openReasons(peer), { class: "quiet" }),
  );
}

export async function refreshPeers({ status }) {
  const others = (await pager.load("v1/trust")).items.filter(({ peer }) => peer !== status.id);
  const isInvited = status.access === "invitation";
  $("invite").hidden = !(isInvited && unlocked());
  show($("peer-list"), list(others.map(isWithheld(status) ? scoreRow : peerRow), prose(isInvited || isWithheld(status) ? "No other peers yet." : NO_PEERS)), pager.controls());
}
