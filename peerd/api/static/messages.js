// Telling the user what came of an action. Every place for a message is a live region.

import { $, button, show, span } from "./dom.js";
import { prose } from "./words.js";

const TOAST_MS = 6000;
let fading;

// At the foot of the window, since a list may have been scrolled anywhere. An error stays until it is closed.
export function toast(text, kind = "") {
  const close = () => show($("toast"));
  clearTimeout(fading);
  show($("toast"), span(kind, prose(text)), kind === "bad" && button("Close", close));
  if (kind !== "bad") fading = setTimeout(close, TOAST_MS);
}

export const sayIn = (id) => (text, kind = "muted") => show($(id), text ? span(kind, prose(text)) : null);

// Makes a handler that runs the action and says what it returns, or its error.
export const reported = (action, say = toast) => async () => {
  try {
    const outcome = await action();
    if (outcome) say(outcome);
  } catch (error) {
    say(error.message, "bad");
  }
};

// The action gets the form's fields. They are kept after an error, to be corrected.
export function onSubmit(form, action) {
  $(form).addEventListener("submit", (event) => {
    event.preventDefault();
    reported(() => action(Object.fromEntries(new FormData($(form)))), sayIn(`${form}-message`))();
  });
}
