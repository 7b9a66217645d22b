// The folders that are followed, and the versions that newer ones have replaced.

import { change } from "./api.js";
import { $, buttonFor, div, element, facts, list, row, show, span } from "./dom.js";
import { ask, reported } from "./messages.js";
import { Pager } from "./pager.js";
import { browseLink } from "./places.js";
import { peerButton } from "./reasons.js";
import { agoText, counted, dateText, folderOf, lastPart, prose, sizeText } from "./words.js";

const PASTS = {
  "1h": "an hour ago",
  "1d": "a day ago",
  "3d": "three days ago",
  "7d": "a week ago",
  "30d": "30 days ago",
};
const [follows, versions] = [new Pager(50), new Pager(50)];

async function unfollow({ id, folder }) {
  if (
    !(await ask(
      `Stop following ${lastPart(folder)}?`,
      "The files that have come stay, and no more arrive.",
      "Unfollow",
    ))
  )
    return;
  await change("DELETE", `v1/follows/${id}`);
  return `You no longer follow ${lastPart(folder)}.`;
}

async function restore(which) {
  const { items } = await change("POST", "v1/versions/restore", which);
  return items.length === 1
    ? `The earlier version is at ${items[0].path}.`
    : `Brought back ${counted(items.length, "earlier version")}.`;
}

async function goBack({ folder, path }) {
  const past = element(
    "select",
    {},
    Object.entries(PASTS).map(([value, label]) => element("option", { value }, label)),
  );
  const details = [
    element("label", {}, "Put its files back as they were", past),
    element("p", {}, "Those that make way are kept as replaced versions."),
  ];
  return (await ask(`Bring back ${lastPart(folder)}?`, details, "Bring back")) && restore({ path, since: past.value });
}

function followRow(follow) {
  const { id, peer, folder, path, only, paths, files, checked_at: checkedAt, problem, download } = follow;
  const name = lastPart(folder);
  const state = problem
    ? span("state bad", "Held up")
    : download
      ? span("state good", "Fetching")
      : checkedAt && span("state done", "Up to date");
  const about = [
    div("line", element("strong", { class: "name folder" }, browseLink(peer, folder, name)), state),
    facts(
      ["from ", peerButton(peer)],
      counted(files, "file"),
      only.length > 0 && `only ${only.join(", ")}`,
      paths.length > 0 && "only what you ticked",
      checkedAt && `checked ${agoText(checkedAt)}`,
    ),
    path && div("reason", path),
    problem && div("reason bad", prose(problem)),
  ];
  return row(
    id,
    about,
    path &&
      buttonFor(
        name,
        "Go back in time",
        reported(() => goBack(follow)),
      ),
    buttonFor(
      name,
      "Unfollow",
      reported(() => unfollow(follow)),
    ),
  );
}

const versionRow = ({ id, path, size, replaced_at: replacedAt, expires_at: expiresAt }) =>
  row(
    id,
    [
      span("name", lastPart(path)),
      facts(
        span("name", `in ${folderOf(path)}`),
        sizeText(size),
        `replaced ${agoText(replacedAt)}`,
        `kept until ${dateText(expiresAt)}`,
      ),
    ],
    buttonFor(
      lastPart(path),
      "Bring back",
      reported(() => restore({ id })),
    ),
  );

export async function refreshFollows() {
  const [followed, replaced] = await Promise.all([follows.load("v1/follows"), versions.load("v1/versions")]);
  show(
    $("follow-list"),
    list(followed.items.map(followRow), "You follow no folder. Tick “Follow it” when you download one."),
    follows.controls(),
  );
  show($("replaced"), list(replaced.items.map(versionRow), "No file has been replaced."), versions.controls());
}
