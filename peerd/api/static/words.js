// Numbers, ids and the daemon's sentences, as a person reads them.

import { element } from "./dom.js";

export const short = (id) => id.slice(0, 10);

// By short id. The id comes first, since a name is only a claim.
export const names = new Map();
export const peerName = (id) => (names.has(short(id)) ? `${short(id)} (${names.get(short(id))})` : short(id));
const withNames = (text) => text.replace(/(?<![\w/.-])[a-z2-7]{10}(?![\w/-]|\.\w| \()/g, peerName);

export const number = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (share) => `${(100 * share).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;
export const lastPart = (path) => path.slice(path.lastIndexOf("/") + 1);
export const folderOf = (path) => path.slice(0, Math.max(0, path.lastIndexOf("/")));

export const whom = (peers, most = 3) =>
  peers.slice(0, most).map(peerName).join(", ") +
  (peers.length > most ? ` and ${number(peers.length - most)} more` : "");

// As a file manager sorts: case and accents do not count, and 2 comes before 10.
export const naturally = new Intl.Collator("en", { numeric: true, sensitivity: "base" }).compare;

export function sizeText(bytes) {
  const rounded = +bytes.toPrecision(3);
  const power = Math.min(4, Math.floor(Math.log10(Math.max(rounded, 1)) / 3));
  return `${rounded / 1000 ** power} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export const rateText = (rate) => `${sizeText(rate)}/s`;

export function timeText(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 90) return `${minutes} min`;
  return minutes < 48 * 60
    ? `${Math.floor(minutes / 60)} h ${minutes % 60} min`
    : `${Math.round(minutes / 60 / 24)} days`;
}

// These two take Unix seconds.
export const dateText = (time) => new Date(1000 * time).toLocaleDateString("en-GB", { dateStyle: "medium" });

export function agoText(time) {
  const minutes = Math.floor((Date.now() / 1000 - time) / 60);
  if (minutes < 60) return minutes < 1 ? "just now" : `${minutes} min ago`;
  if (minutes < 24 * 60) return `${Math.floor(minutes / 60)} h ago`;
  return minutes < 14 * 24 * 60 ? `${counted(Math.floor(minutes / 60 / 24), "day")} ago` : `on ${dateText(time)}`;
}

const HAS_A_BUTTON = /`peerd (?!run|ui|init|backup|restore|reset|service)|--(force|from|to|only)\b/;

// The daemon words its advice for a terminal. Where the page has a button instead, that advice is left out:
// a remark in brackets, a clause after a semicolon, or a later sentence.
function withoutCommands(line) {
  const [opening, ...sentences] = line.replace(/ +\((undo: peerd|--from) [^)]*\)/g, "").split(/(?<=\.) (?=[A-Z`])/);
  const [cause, ...clauses] = opening.split("; ");
  const kept = (parts) => parts.filter((part) => !HAS_A_BUTTON.test(part));
  return [[cause, ...kept(clauses)].join("; "), ...kept(sentences)].join(" ");
}

// The daemon puts commands between backticks.
export const prose = (text) =>
  text
    .replace(/.+/g, withoutCommands)
    .split(/`([^`\n]+)`/)
    .map((part, at) => (at % 2 ? element("code", {}, part) : withNames(part)));
