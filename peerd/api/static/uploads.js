// What other peers are fetching from this one.

import { $, element, facts, list, row, show, span } from "./dom.js";
import { Pager } from "./pager.js";
import { peerButton } from "./reasons.js";
import { counted, rateText, sizeText } from "./words.js";

const pager = new Pager(50);

const uploadRow = ({ peer, path, files, sent, size, rate }) =>
  row(`${peer} ${path}`, [
    span("name", path),
    element("progress", { "aria-label": path, value: sent, max: size || 1 }),
    facts(files > 1 && counted(files, "file"), `${sizeText(sent)} of ${sizeText(size)}`, rate && rateText(rate), ["to ", peerButton(peer)]),
  ]);

// Returns whether anything is moving.
export async function refreshUploads() {
  const { items } = await pager.load("v1/uploads");
  show($("uploads"), list(items.map(uploadRow), "No one is fetching from you now."), pager.controls());
  return items.length > 0;
}
