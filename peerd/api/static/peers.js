// The other peers, best first, in plain words. The figures behind them are under Gossip.

import { change, unlocked } from "./api.js";
import { $, button, buttonFor, div, element, facts, list, row, show, span } from "./dom.js";
import { members } from "./members.js";
import { reported } from "./messages.js";
import { browseLink } from "./places.js";
import { openReasons, stanceButtons, warningAbout } from "./reasons.js";
import { showLink } from "./show-link.js";
import { isWithheld } from "./status.js";
import { trueRoles } from "./testbed.js";
import { agoText, dateText, number, peerName, prose } from "./words.js";

const NO_PEERS = "No other peers yet. Join one with `peerd run --join HOST:PORT`.";
const PEERS_AT_ONCE = 100;
const ROLES = { founder: "You are this network's founder.", admin: "You are one of this network's admins." };
let shown = PEERS_AT_ONCE;

const scoreRow = ({ id, score }) =>
  row(id, [div("line", element("strong", { class: "id" }, peerName(id))), facts(`scores ${score.toFixed(3)}`)]);

function presenceOf({ expelled, alive, last_seen: lastSeen }) {
  if (expelled) return span("state bad", "Expelled");
  return alive
    ? span("state done", "Online")
    : span("state muted", lastSeen ? `Offline, last seen ${agoText(lastSeen)}` : "Offline");
}

function peerRow(member) {
  const {
    id,
    alive,
    expelled,
    role = "member",
    score,
    good,
    bad,
    stance,
    relayed,
    dialable,
    invited_by: inviter,
  } = member;
  const about = [
    div(
      "line",
      element("strong", { class: "id" }, peerName(id)),
      role !== "member" && span("badge", role),
      presenceOf(member),
    ),
    facts(
      score !== undefined && `scores ${score.toFixed(3)}`,
      stance === "pinned" && span("good", "pinned"),
      (good || bad) && `your verdicts: ${number(good)} good, ${number(bad)} bad`,
      alive && (dialable === false ? span("bad", "cannot be dialled") : relayed && "through a relay"),
      inviter && `invited by ${peerName(inviter)}`,
      trueRoles.get(id),
    ),
    member.distrusted && warningAbout(id),
  ];
  return row(
    id,
    about,
    unlocked() && alive && browseLink(id, "", "Browse", { class: "button", "aria-label": `Browse: ${peerName(id)}` }),
    !expelled && stanceButtons(member),
    !expelled && buttonFor(peerName(id), "More", () => openReasons(id), { class: "quiet" }),
  );
}

function portText({ port_mapping: { state, address, detail, remedy }, reachable }) {
  // Once members have failed to reach us, the advice comes with that problem.
  const advice = reachable === "unknown" ? ` To be reached from outside, ${remedy}.` : "";
  const texts = {
    searching: "Asking your router to open a port…",
    mapped: `Your router has opened a port: others reach you at ${address}.`,
    failed: `No port is open in your router: ${detail}.${advice}`,
  };
  return texts[state];
}

export function refreshPeers({ status }) {
  const isInvited = status.access === "invitation";
  const rank = ({ expelled, alive }) => (expelled ? 2 : alive === false ? 1 : 0);
  const sorted = [...members.values()].sort((a, b) => rank(a) - rank(b));
  const showMore = () => {
    shown += PEERS_AT_ONCE;
    refreshPeers({ status });
  };
  $("invite").hidden = !(isInvited && unlocked());
  show(
    $("own-standing"),
    prose([ROLES[status.role], status.port_mapping && portText(status)].filter(Boolean).join(" ")),
  );
  show(
    $("peer-list"),
    list(
      sorted.slice(0, shown).map(isWithheld(status) ? scoreRow : peerRow),
      prose(isInvited || isWithheld(status) ? "No other peers yet." : NO_PEERS),
    ),
    sorted.length > shown && div("pager", button("Show more", showMore)),
  );
}

$("invite").onclick = reported(async () => {
  const { link, expires, warning } = await change("POST", "v1/invitations", {});
  showLink("Invite a friend", link, [
    `It admits one friend until ${dateText(expires)}, while this peer runs. Your friend starts with \`peerd run --invite LINK\`.`,
    warning,
  ]);
});
