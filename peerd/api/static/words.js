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
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ${minutes % 60} min` : `${Math.round(minutes / 60 / 24)} days`;
}

// The daemon puts commands between backticks.
export const prose = (text) => text.split(/`([^`\n]+)`/).map((part, at) => (at % 2 ? element("code", {}, part) : withNames(part)));
