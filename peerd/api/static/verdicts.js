// Rating a download, and the quarantine that the bad ones go to.

import { change } from "./api.js";
import { $, buttonFor, div, facts, list, row, show, span } from "./dom.js";
import { reported } from "./messages.js";
import { Pager } from "./pager.js";
import { counted, prose, sizeText } from "./words.js";

const pager = new Pager(50);

function outcomeOf({ name, verdict, path, exists, quarantined, spared, shared_in: share }) {
  return [
    `${name} is rated ${verdict}.`,
    spared && `Left alone, with a verdict of their own: ${counted(spared, "file")}.`,
    share && `It is now shared, in ${share}.`,
    quarantined ? "It is in quarantine." : exists ? `It is at ${path}.` : "It is no longer here.",
  ]
    .filter(Boolean)
    .join(" ");
}

// `subject` is a file's {name, sha256}, or {name} with the id of a folder's download.
export const rate = (subject, verdict) =>
  reported(async () => outcomeOf(await change("POST", "v1/verdicts", { ...subject, verdict })));

export const verdictButtons = (title, subject, judgement) =>
  [
    ["Good", "good"],
    ["Bad", "bad"],
  ].map(([label, verdict]) =>
    buttonFor(title, label, rate(subject, verdict), {
      class: verdict,
      "aria-label": `Rate ${verdict}: ${title}`,
      "aria-pressed": String(judgement === verdict),
    }),
  );

const quarantinedRow = ({ name, sha256, size, path, origin, download, reason }) =>
  row(
    path,
    [
      div("line", span("name", name), facts(sizeText(size))),
      div("reason bad", prose(reason)),
      origin && div("reason", `It was at ${origin}`),
    ],
    buttonFor(name, "Release as good", rate({ name, sha256 }, "good")),
    download && buttonFor(name, "Release its folder", rate({ name: download }, "good")),
  );

export async function refreshQuarantine() {
  const { items } = await pager.load("v1/quarantine");
  show($("quarantine-list"), list(items.map(quarantinedRow), "Nothing is in quarantine."), pager.controls());
}
