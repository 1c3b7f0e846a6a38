// A sketch of each of a file's columns, so that one can be chosen by its look as well as by its name.

import { requestJson } from "./api.js";
import { el } from "./dom.js";
import { significant } from "./format.js";

const SVG = "http://www.w3.org/2000/svg";

function shape(tag, attributes) {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

function sketch({ name, low, high }) {
  const [least, most] = [Math.min(...low), Math.max(...high)];
  const point = (value, index) => `${index},${most > least ? (most - value) / (most - least) : 0.5}`;
  const image = shape("svg", { viewBox: `0 -0.1 ${Math.max(low.length - 1, 1)} 1.2`, preserveAspectRatio: "none" });
  image.append(shape("polygon", { points: [...high.map(point), ...low.map(point).reverse()].join(" ") }));
  const range = el("small", { className: "muted" }, `${significant(least)} to ${significant(most)}`);
  return el("figure", {}, image, el("figcaption", {}, el("span", {}, name), range));
}

/** Fills `node`. A file that can't be sketched gets none, and the form says what is wrong with it. */
export async function showPreviews(node, file, query) {
  const columns = await requestJson("POST", "/../columns", { file, query }).catch(() => []);
  node.replaceChildren(...columns.map(sketch));
}
