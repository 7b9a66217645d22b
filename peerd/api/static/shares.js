// The folders that this peer shares.

import { change } from "./api.js";
import { $, buttonFor, div, element, facts, list, row, show } from "./dom.js";
import { onSubmit, reported, sayIn } from "./messages.js";
import { Pager } from "./pager.js";
import { browseLink } from "./places.js";
import { counted, lastPart, prose, sizeText } from "./words.js";

const pager = new Pager(100);

const remove = (path) =>
  reported(async () => {
    const { offered } = await change("DELETE", "v1/shares", { path });
    return offered ? `Removed ${path}. Its files are still offered, since it lies in another share.` : `${path} is no longer shared. Its files are untouched.`;
  }, sayIn("new-share-message"));

function shareRow({ path, name, files, size, problem }, me) {
  const title = name || lastPart(path);
  return row(
    path,
    [
      element("strong", { class: "name folder" }, me && files ? browseLink(me, name, title) : title),
      facts(path, counted(files, "file"), sizeText(size)),
      problem && div("reason bad", prose(problem)),
    ],
    buttonFor(title, "Stop sharing", remove(path)),
  );
}

const leftOut = (exclusions) =>
  exclusions.filter(({ pattern }) => !pattern.startsWith("!")).map(({ pattern, files }) => div("reason", `Excluded: ${pattern} (${counted(files, "file")})`));

// Returns whether the counts are still moving.
export async function refreshShares({ status }) {
  const { items, exclusions, indexing, shows_folders: showsFolders } = await pager.load("v1/shares");
  $("folders-hidden").hidden = showsFolders;
  $("indexing").hidden = !indexing;
  show($("share-list"), list(items.map((share) => shareRow(share, showsFolders && status.id)), "You share nothing yet."), pager.controls(), leftOut(exclusions));
  return indexing;
}

onSubmit("new-share", async ({ path }) => {
  const share = await change("POST", "v1/shares", { path });
  $("new-share").reset();
  return `${share.path} is shared, now and after every restart.`;
});
