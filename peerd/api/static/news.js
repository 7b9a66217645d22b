// What members have added lately. They are asked once for each visit to the tab.

import { get } from "./api.js";
import { Cards } from "./cards.js";
import { $, show } from "./dom.js";
import { reported, sayIn } from "./messages.js";
import { counted, number, whom } from "./words.js";

const say = sayIn("news-message");
let news = null;

const summary = ({ files, folders, page }) =>
  [
    files
      ? `${counted(files, "file")} in ${counted(folders.size, "folder")}${page.next ? " so far" : ""}.`
      : "Nothing new.",
    page.hidden && `Filters hid ${number(page.hidden)}.`,
    page.unreached.length > 0 && `There may be more: could not ask ${whom(page.unreached, 20)}.`,
  ]
    .filter(Boolean)
    .join(" ");

const askMembers = reported(() => {
  const since = $("news-since").value;
  news = new Cards((after) => get("v1/new", { since, after }), refreshNews);
  say("Asking the members…");
  show($("news-list"));
  return news.load();
}, say);

export function refreshNews() {
  if (!news && !$("news").hidden) askMembers();
  if (!news?.page) return;
  say(summary(news));
  news.showIn($("news-list"));
}

$("news-since").onchange = askMembers;
addEventListener("hashchange", () => (news = null));
