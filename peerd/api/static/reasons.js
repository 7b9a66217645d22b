// The dialog about one peer: why it has its score, and what can be done about it.

import { announce, change, get, unlocked } from "./api.js";
import { $, button, buttonFor, div, element, show } from "./dom.js";
import { members } from "./members.js";
import { reported } from "./messages.js";
import { browseLink } from "./places.js";
import { roleButtons } from "./roles.js";
import { counted, peerName, prose } from "./words.js";

const LOCKED = "The reasons are private. To see them, run `peerd ui` and open the link that it prints.";
let chosen = null;

export const peerButton = (peer) =>
  button(peerName(peer), () => openReasons(peer), { class: "link id", "aria-label": `Reasons for ${peerName(peer)}` });

// What speaks against a provider now, if anything does.
export function warningAbout(peer) {
  const { objection, bad, good } = members.get(peer) ?? {};
  if (objection) return div("reason bad", prose(`Distrusted: ${objection}`));
  return (
    bad > 0 &&
    div(
      "reason bad",
      `You gave this peer ${counted(bad, "bad verdict")}${good ? ` and ${counted(good, "good one")}` : ""}`,
    )
  );
}

export async function takeStance(peer, stance, outcome) {
  await change("PUT", `v1/trust/${peer}/stance`, { stance });
  return `${peerName(peer)} is ${outcome}.`;
}

export function stanceButtons({ id, stance: current }) {
  const toggle = (stance, label, undo) => {
    const wanted = current === stance ? null : stance;
    return buttonFor(
      peerName(id),
      wanted ? label : undo,
      reported(() => takeStance(id, wanted, wanted ?? `no longer ${stance}`)),
      { key: stance },
    );
  };
  return unlocked() && [toggle("pinned", "Pin", "Unpin"), toggle("blocked", "Block", "Unblock")];
}

export function openReasons(peer) {
  chosen = peer;
  show($("reasons-title"), peerName(peer));
  show($("reasons-id"), peer);
  show($("reasons-list"));
  show($("reasons-actions"));
  $("reasons").showModal();
  announce();
}

export async function refreshReasons({ status }) {
  const id = chosen;
  const item = await get(`v1/trust/${encodeURIComponent(id)}`).catch((error) => ({ reasons: [error.message] }));
  if (id !== chosen) return;
  const isMember = id !== status.id && !members.get(id)?.expelled;
  const browse = browseLink(id, "", "Browse", { class: "button", onclick: () => $("reasons").close() });
  show($("reasons-title"), item.peer ? `Why ${peerName(id)} scores ${item.score.toFixed(3)}` : peerName(id));
  show(
    $("reasons-list"),
    (item.reasons ?? [LOCKED]).map((reason) => element("li", {}, prose(reason))),
  );
  show(
    $("reasons-actions"),
    unlocked() && item.alive && browse,
    isMember && item.peer && stanceButtons({ ...item, id }),
    unlocked() && roleButtons(id),
  );
}
