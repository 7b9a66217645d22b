// The table of peers, and the dialog with one peer's reasons.

import { change, get } from "./api.js";
import { $, button, element, report, short, show, showTable } from "./dom.js";

let chosen = null;

export const peerButton = (peer) =>
  button(short(peer), `peer ${peer}`, () => openReasons(peer), { class: "id", "aria-label": `Reasons for ${short(peer)}` });

export async function refreshTrust(me, trust, roles) {
  const remarks = (item) =>
    [item.peer === me && "you", item.stance ?? (item.distrusted && "distrusted"), !item.alive && "offline", roles.get(item.peer)]
      .filter(Boolean)
      .join(", ");
  const columns = [
    ["Peer", "", (item) => peerButton(item.peer)],
    ["Score", "number", (item) => item.score.toFixed(3)],
    ["Global", "number", (item) => item.global.toFixed(4)],
    ["Good", "number", (item) => item.good],
    ["Bad", "number", (item) => item.bad],
    ["Remarks", "", (item) => element("span", { class: item.distrusted ? "bad" : "muted" }, remarks(item))],
  ];
  const items = trust.items.length > 1 ? trust.items : [];
  showTable($("peers"), columns, items, "No other peers yet. Join one with peerd run --join HOST:PORT.");
  if ($("reasons").open) await loadReasons();
}

async function openReasons(peer) {
  chosen = peer;
  $("reasons-list").replaceChildren();
  $("reasons-id").textContent = peer;
  $("reasons").showModal();
  await report($("reasons-message"), loadReasons);
}

async function loadReasons() {
  const item = await get(`v1/trust/${chosen}`);
  $("reasons-title").textContent = `Why ${short(item.peer)} scores ${item.score.toFixed(3)}`;
  show($("reasons-list"), ...item.reasons.map((reason) => element("li", {}, reason)));
  const choices = item.stance ? [[`Undo ${item.stance === "pinned" ? "pin" : "block"}`, null]] : [["Pin", "pinned"], ["Block", "blocked"]];
  const take = (stance) => report($("reasons-message"), async () => void (await change("PUT", `v1/trust/${item.peer}/stance`, { stance })));
  show($("stances"), ...choices.map(([label, stance]) => button(label, `${label} ${item.peer}`, () => take(stance))));
}

$("reasons-close").addEventListener("click", () => $("reasons").close());
