// The parts of forms that describe a session: its name, and its settings as the service's own schema lists them.

import { SESSION_ID } from "./api.js";
import { field, select, textInput } from "./dialog.js";
import { el } from "./dom.js";
import schema from "./schema.js";

const MAIN_SETTINGS = ["sample_period", "method", "decimate", "max_length", "epsilon"];

/** The settings that suit a plant of which nothing is known. */
export const NEW_SESSION = { method: "auto", decimate: "auto" };

export function nameField(value = "") {
  const input = textInput({ value, required: true, maxLength: 128 });
  const rule = "Letters, digits, dots, dashes and underscores, starting with a letter or a digit.";
  return {
    node: field("Name", input, rule),
    read() {
      if (!SESSION_ID.test(input.value.trim())) throw new Error(`That name can't be used. ${rule}`);
      return input.value.trim();
    },
  };
}

const asText = (value) => (typeof value === "string" ? value : (JSON.stringify(value ?? undefined) ?? ""));

/** What isn't JSON goes as text, and the service says what the setting takes. */
function asValue(text) {
  try {
    return JSON.parse(text, (_, value) => (Math.abs(value) === Infinity ? text : value));
  } catch {
    return /^[+-]?\d*\.?\d+$/.test(text) ? Number(text) : text;
  }
}

function control(name, value) {
  const { enum: words, type, default: fallback } = schema[name];
  const choices = type === "boolean" ? ["true", "false"] : words;
  if (choices)
    return select(
      choices.map((choice) => [choice, choice]),
      asText(value ?? fallback),
    );
  return textInput({ value: asText(value), placeholder: asText(fallback) });
}

/**
 * A field for every setting, filled from `config`. `read()` gives the ones that the user set, and `readAll()` gives
 * the defaults of the others too. With `folded` not even the main ones show at first.
 */
export function settingsFields(config = {}, folded = false) {
  const controls = new Map(Object.keys(schema).map((name) => [name, control(name, config[name])]));
  const fields = (names) => names.map((name) => field(name, controls.get(name), schema[name].description));
  const others = [...controls.keys()].filter((name) => !MAIN_SETTINGS.includes(name));
  const fold = (title, names) =>
    el("details", {}, el("summary", {}, title), el("div", { className: "fields" }, fields(names)));
  const parts = folded
    ? [fold("Settings", [...MAIN_SETTINGS, ...others])]
    : [...fields(MAIN_SETTINGS), fold("More settings", others)];
  const isSet = ([name, { value, tagName }]) =>
    value.trim() && (tagName === "INPUT" || value !== asText(schema[name].default));
  const read = () =>
    Object.fromEntries([...controls].filter(isSet).map(([name, { value }]) => [name, asValue(value.trim())]));
  const defaults = Object.fromEntries(Object.entries(schema).map(([name, setting]) => [name, setting.default]));
  return {
    node: el("div", { className: "stack settings-fields" }, parts),
    read,
    readAll: () => ({ ...defaults, ...read() }),
  };
}
