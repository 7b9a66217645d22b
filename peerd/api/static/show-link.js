// The dialog that hands the user a link to pass on.

import { $, element, show } from "./dom.js";
import { sayIn } from "./messages.js";
import { prose } from "./words.js";

const say = sayIn("link-message");

export function showLink(title, link, paragraphs) {
  show($("link-title"), title);
  show(
    $("link-advice"),
    paragraphs.filter(Boolean).map((text) => element("p", {}, prose(text))),
  );
  say("");
  $("link-text").value = link;
  $("link").showModal();
  $("link-text").select();
}

// Browsers withhold `navigator.clipboard` from a page that a phone reaches by plain HTTP.
$("link-copy").onclick = () => {
  $("link-text").select();
  say(document.execCommand("copy") ? "Copied." : "The link is selected, for you to copy.");
};
