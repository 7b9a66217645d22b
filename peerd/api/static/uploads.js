// What other peers are fetching from this one, and what they have fetched.

import { $, element, facts, list, row, show, span } from "./dom.js";
import { Pager } from "./pager.js";
import { peerButton } from "./reasons.js";
import { agoText, counted, rateText, sizeText } from "./words.js";

const [current, history] = [new Pager(50), new Pager(50)];

const uploadRow = ({ peer, path, files, sent, size, rate }) =>
  row(`${peer} ${path}`, [
    span("name", path),
    element("progress", { "aria-label": path, value: sent, max: size || 1 }),
    facts(files > 1 && counted(files, "file"), `${sizeText(sent)} of ${sizeText(size)}`, rate && rateText(rate), [
      "to ",
      peerButton(peer),
    ]),
  ]);

const pastRow = ({ peer, path, sent, size, finished_at: finishedAt }) =>
  row(`${peer} ${path} ${finishedAt}`, [
    span("name", path),
    facts(
      sent < size ? `${sizeText(sent)} of ${sizeText(size)}` : sizeText(size),
      ["to ", peerButton(peer)],
      agoText(finishedAt),
    ),
  ]);

// Returns whether anything is moving.
export async function refreshUploads() {
  const [now, past] = await Promise.all([current.load("v1/uploads"), history.load("v1/uploads/history")]);
  show($("upload-list"), list(now.items.map(uploadRow), "No one is fetching from you now."), current.controls());
  show(
    $("upload-history"),
    list(past.items.map(pastRow), "Nothing has been fetched from you yet."),
    history.controls(),
  );
  return now.items.length > 0;
}
