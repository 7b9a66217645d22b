// Where on the page the user is. It is kept in the fragment, so that links and the back button work.

import { withQuery } from "./api.js";
import { element } from "./dom.js";

export function currentPlace() {
  const [view, query] = location.hash.slice("#/".length).split("?");
  return { ...Object.fromEntries(new URLSearchParams(query)), view };
}

export const linkTo = (view, parameters, label, attributes = {}) =>
  element("a", { href: withQuery(`#/${view}`, parameters), ...attributes }, label);

export const browseLink = (peer, folder, label, attributes) => linkTo("browse", { peer, folder }, label, attributes);

// Each part of the path leads to that folder.
export const pathLinks = (peer, path) =>
  path.split("/").map((part, at, parts) => [at > 0 && " / ", browseLink(peer, parts.slice(0, at + 1).join("/"), part)]);
