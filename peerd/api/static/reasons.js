// The dialog that says why a peer has its score, and the buttons that pin and block one.

import { announce, change, get, unlocked } from "./api.js";
import { $, button, buttonFor, element, show } from "./dom.js";
import { reported, sayIn } from "./messages.js";
import { browseLink } from "./places.js";
import { peerName, prose } from "./words.js";

const say = sayIn("reasons-message");
const LOCKED = "The reasons are private. To see them, run `peerd ui` and open the link that it prints.";
let chosen = null;

export const peerButton = (peer) =>
  button(peerName(peer), () => openReasons(peer), { class: "link id", "aria-label": `Reasons for ${peerName(peer)}` });

export function stanceButtons({ peer, stance: current }, tell) {
  const toggle = (stance, label, undo) => {
    const wanted = current === stance ? null : stance;
    const take = async () => {
      await change("PUT", `v1/trust/${peer}/stance`, { stance: wanted });
      return `${peerName(peer)} is ${wanted ?? `no longer ${stance}`}.`;
    };
    return buttonFor(peerName(peer), wanted ? label : undo, reported(take, tell), { key: stance });
  };
  return unlocked() && [toggle("pinned", "Pin", "Unpin"), toggle("blocked", "Block", "Unblock")];
}

export function openReasons(peer) {
  chosen = peer;
  show($("reasons-title"), peerName(peer));
  show($("reasons-id"), peer);
  show($("reasons-list"));
  show($("reasons-actions"));
  say("");
  $("reasons").showModal();
  announce();
}

export async function refreshReasons({ status }) {
  const item = await get(`v1/trust/${encodeURIComponent(chosen)}`).catch((error) => say(error.message, "bad"));
  if (!item?.peer.startsWith(chosen)) return;
  show($("reasons-title"), `Why ${peerName(item.peer)} scores ${item.score.toFixed(3)}`);
  show($("reasons-list"), (item.reasons ?? [LOCKED]).map((reason) => element("li", {}, prose(reason))));
  const browse = browseLink(item.peer, "", "Browse", { class: "button", onclick: () => $("reasons").close() });
  show($("reasons-actions"), unlocked() && item.alive && browse, item.peer !== status.id && stanceButtons(item, say));
}
