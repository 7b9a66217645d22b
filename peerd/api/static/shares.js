// The folders that this peer shares, with whom, and what is left out of them.

import { change, withQuery } from "./api.js";
import { askAudience } from "./audience.js";
import { $, buttonFor, div, element, facts, list, row, show, span } from "./dom.js";
import { ask, onSubmit, reported } from "./messages.js";
import { Pager } from "./pager.js";
import { browseLink } from "./places.js";
import { counted, lastPart, prose, sizeText, whom } from "./words.js";

const ONWARD = "Downloads"; // the share of the downloads that are shared onward; no folder gets this name
const pager = new Pager(100);

const audienceText = (audience) =>
  audience === null ? "with every member" : audience.length ? `only with ${whom(audience, 10)}` : "with no one";

async function share(path, audience) {
  const shared = await change("POST", "v1/shares", { path, with: audience });
  return `${shared.name} is shared ${audienceText(shared.with)}.`;
}

async function changeAudience(title, { path, with: current }) {
  const audience = await askAudience(title, current);
  return audience !== undefined && share(path, audience);
}

async function stopSharing(title, { path, name }) {
  const loss =
    name === ONWARD
      ? "No download is shared onward from then on, even if you rate it good."
      : "Others can no longer fetch its files. The files are untouched.";
  if (!(await ask(`Stop sharing ${title}?`, loss, "Stop sharing"))) return;
  const { offered } = await change("DELETE", "v1/shares", { path });
  return offered
    ? `Removed ${path}. Its files are still offered, since it lies in another share.`
    : `${path} is no longer shared.`;
}

function shareRow(item, me) {
  const { path, name, files, size, problem } = item;
  const title = name || lastPart(path);
  return row(
    path,
    [
      element("strong", { class: "name folder" }, me && files ? browseLink(me, name, title) : title),
      facts(name === ONWARD ? "the downloads that are shared onward" : path, counted(files, "file"), sizeText(size)),
      facts(span(item.with ? "good" : "", `Shared ${audienceText(item.with)}`)),
      problem && div("reason bad", prose(problem)),
    ],
    name !== ONWARD &&
      buttonFor(
        title,
        "Who may see it",
        reported(() => changeAudience(title, item)),
      ),
    buttonFor(
      title,
      "Stop sharing",
      reported(() => stopSharing(title, item)),
    ),
  );
}

async function removeExclusion({ pattern, files }) {
  if (
    !(await ask(
      `Stop leaving out ${pattern}?`,
      `Others can then fetch up to ${counted(files, "more file")}.`,
      "Share them",
    ))
  )
    return;
  await change("DELETE", withQuery("v1/exclusions", { pattern }));
  return `${pattern} is no longer left out.`;
}

const exclusionRow = (item) =>
  row(
    item.pattern,
    div("line", span("name", item.pattern), facts(counted(item.files, "file"))),
    buttonFor(
      item.pattern,
      "Remove",
      reported(() => removeExclusion(item)),
    ),
  );

// Returns whether the counts are still moving.
export async function refreshShares({ status }) {
  const { items, exclusions, indexing, shows_folders: showsFolders } = await pager.load("v1/shares");
  $("folders-hidden").hidden = showsFolders;
  $("indexing").hidden = !indexing;
  show(
    $("share-list"),
    list(
      items.map((item) => shareRow(item, showsFolders && status.id)),
      "You share nothing yet.",
    ),
    pager.controls(),
  );
  show(
    $("exclusions"),
    list(exclusions.filter(({ pattern }) => !pattern.startsWith("!")).map(exclusionRow), "No patterns yet."),
  );
  return indexing;
}

// "With every member" sends no audience, so that it never widens a folder that is shared with some.
onSubmit("new-share", async ({ path, whom: wish }) => {
  const audience = wish === "some" ? await askAudience(lastPart(path), []) : undefined;
  if (wish === "some" && audience === undefined) return;
  const outcome = await share(path, audience);
  $("new-share").reset();
  return outcome;
});

onSubmit("new-exclusion", async ({ pattern }) => {
  const added = await change("POST", "v1/exclusions", { pattern });
  $("new-exclusion").reset();
  return `${added.pattern} leaves out ${counted(added.files, "file")}.`;
});
