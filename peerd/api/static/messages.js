// Asking the user, and telling what came of an action. Every place for a message is a live region.

import { $, button, element, show, span } from "./dom.js";
import { prose } from "./words.js";

const TOAST_MS = 6000;
const UNDO_MS = 15_000;
let fading;

// At the foot of the window, since a list may have been scrolled anywhere. An error stays until it is closed.
function toast(text, kind = "", undo = null) {
  const close = () => show($("toast"));
  (document.querySelector("dialog[open]") ?? document.body).append($("toast")); // all else is inert
  clearTimeout(fading);
  show(
    $("toast"),
    span(kind, prose(text)),
    undo && button("Undo", reported(undo)),
    kind === "bad" && button("Close", close),
  );
  if (kind !== "bad") fading = setTimeout(close, undo ? UNDO_MS : TOAST_MS);
}

export const sayIn =
  (id) =>
  (text, kind = "muted") =>
    show($(id), text ? span(kind, prose(text)) : null);

// Makes a handler that runs the action, and says its error or what it returns: a text, or {text, undo}.
export const reported =
  (action, sayError = toast) =>
  async () => {
    try {
      const outcome = await action();
      if (outcome) toast(outcome.text ?? outcome, "", outcome.undo);
    } catch (error) {
      sayError(error.message, "bad");
    }
  };

// The action gets the form's fields. An error stands below them until they are changed.
export function onSubmit(form, action) {
  const say = sayIn(`${form}-message`);
  let isBusy = false;
  $(form).oninput = () => say("");
  $(form).onsubmit = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    say("");
    await reported(() => action(Object.fromEntries(new FormData($(form)))), say)();
    isBusy = false;
  };
}

// Returns whether the user agrees. The focus starts on the harmless answer.
export function ask(question, details, agreement) {
  show($("ask-title"), question);
  $("ask-details").replaceChildren(); // so that the caller's own fields are shown, and not patched onto earlier ones
  show($("ask-details"), typeof details === "string" ? element("p", {}, prose(details)) : details);
  show($("ask-yes"), agreement);
  $("ask").returnValue = "";
  $("ask").showModal();
  return new Promise((answer) => ($("ask").onclose = () => answer($("ask").returnValue === "yes")));
}

$("ask-yes").onclick = () => $("ask").close("yes");
for (const dialog of document.querySelectorAll("dialog")) {
  dialog.addEventListener("close", () => document.body.append($("toast")));
  for (const close of dialog.querySelectorAll(".close")) close.onclick = () => dialog.close();
}

// The first click may have moved another button under the pointer, and a held key would press on and on.
const swallow = (event) => {
  event.preventDefault();
  event.stopPropagation();
};
addEventListener(
  "click",
  (event) => event.detail > 1 && event.target.closest("button:not(.pager *), a, .choice") && swallow(event),
  true,
);
addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && swallow(event), true);
