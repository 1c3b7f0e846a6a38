// Sending a recording. Where the service can't tell how to read it, the form offers the choice and sends it again.

import { request, requestJson } from "./api.js";
import { ask, field, select, textInput } from "./dialog.js";
import { el } from "./dom.js";
import { plural } from "./format.js";
import { nameField, settingsFields } from "./forms.js";
import { showPreviews } from "./previews.js";

const AUTOMATIC = ["", "Automatic"];
const IGNORE = ["none", "None"];
const REVIEWED = ["u", "y", "t", "setpoint", "manual", "load", "between", "quality", "time_zone", "missing"];
const OPTIONS = {
  u: { label: "Input column (u)", column: true, help: "A name, or a number from 1." },
  y: { label: "Output column (y)", column: true, help: "A name, or a number from 1." },
  t: { label: "Time column", column: true, optional: true, help: "A name, a number from 1, or none." },
  setpoint: { label: "Setpoint column", column: true, optional: true, help: "A name, a number from 1, or none." },
  manual: { label: "Mode column", column: true, optional: true, help: "A name, a number from 1, or none." },
  run: { label: "Run column", column: true, optional: true, help: "A name, a number from 1, or none." },
  load: {
    label: "Load columns",
    several: true,
    help: "Measured disturbances: names or numbers, parted by semicolons.",
  },
  seq: { label: "Sample number column", column: true, optional: true, help: "A name, a number from 1, or none." },
  decimal: {
    label: "Decimal mark",
    choices: [
      ["point", "Point: 1.5"],
      ["comma", "Comma: 1,5"],
    ],
  },
  date_order: {
    label: "Date order",
    choices: [
      ["dmy", "Day, month, year"],
      ["mdy", "Month, day, year"],
      ["ymd", "Year, month, day"],
    ],
  },
  between: {
    label: "Between y's values",
    choices: [
      ["interpolate", "Interpolate"],
      ["hold", "Hold: logged on change"],
      ["missing", "Missing"],
    ],
  },
  quality: {
    label: "Quality flags",
    choices: [
      ["use", "Bad values are missing"],
      ["ignore", "Ignore the flags"],
    ],
  },
  time_zone: { label: "Time zone", help: "Such as Europe/Berlin or UTC." },
  missing: { label: "Missing value", help: "A word or a number that stands for no value." },
  encoding: { label: "Encoding", help: "Such as utf-8, utf-16 or cp1252." },
  sheet: { label: "Sheet", help: "A name, or a number from 1." },
};

/** The reading options that the service has asked about so far. */
class Questions {
  node = el("div", { className: "fields" });
  #controls = new Map();

  add({ option, columns }) {
    if (!Object.hasOwn(OPTIONS, option ?? "")) return;
    const together = OPTIONS[option].column && columns?.length ? ["u", "y", "t", "load"] : [];
    for (const name of new Set([...together, option])) {
      const { label, column, optional, choices, help } = OPTIONS[name];
      const found = column &&
        columns?.length && [...columns.map((text) => [text, text]), ...(optional ? [IGNORE] : [])];
      const offered = choices || found;
      const old = this.#controls.get(name);
      const control = offered ? select([AUTOMATIC, ...offered], old?.value) : (old ?? textInput());
      if (control === old) continue;
      const row = field(label, control, offered ? "" : help);
      if (old) old.parentNode.replaceWith(row);
      else this.node.append(row);
      this.#controls.set(name, control);
    }
  }

  read() {
    const parts = (name, text) => (OPTIONS[name].several ? text.split(";") : [text]).map((part) => part.trim());
    return Object.fromEntries([...this.#controls].map(([name, { value }]) => [name, parts(name, value)]));
  }
}

function nameOfField(spelling, option, value) {
  return Object.hasOwn(OPTIONS, option) ? `“${OPTIONS[option].label}”${value && ` set to ${value}`}` : spelling;
}

async function isTaken(id) {
  return request("GET", `/${id}`).then(
    () => true,
    () => false,
  );
}

/** A name for a new session, made from the file's. */
async function nameFor(file) {
  const plain = file.name
    .replace(/(\.\w+)?(\.gz)?$/, "")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "");
  const stem =
    plain
      .replace(/[^\w.-]+/g, "-")
      .slice(0, 60)
      .replace(/^[_.-]+|[_.-]+$/g, "") || "recording";
  for (let number = 1; number < 20; number++) {
    const name = number === 1 ? stem : `${stem}-${number}`;
    if (!(await isTaken(name))) return name;
  }
  return `${stem}-${Date.now()}`;
}

/**
 * Sends `file` to the session whose status is `target`, or else to a new one. With `unsure` the user picks which,
 * because samples of another plant would spoil the target's estimate. With `review` the form asks for the columns
 * before anything is sent.
 */
export async function sendFile(file, { target = null, unsure = false, review = false }, done) {
  const name = nameField(target && !unsure ? "" : await nameFor(file));
  const settings = settingsFields({ method: "auto" }, true);
  const questions = new Questions();
  const previews = el("div", { className: "previews" });
  if (review) {
    for (const option of REVIEWED) questions.add({ option });
    showPreviews(previews, file);
  }
  const newSession = el("fieldset", { className: "stack" }, name.node, settings.node);
  const radio = (checked) => el("input", { type: "radio", name: "target", checked, onchange: showTarget });
  const toNew = radio(!target || unsure);
  function showTarget() {
    newSession.hidden = newSession.disabled = !toNew.checked;
  }
  showTarget();
  const choice =
    unsure &&
    el(
      "div",
      { role: "radiogroup", "aria-label": "Where the samples go" },
      el("label", { className: "choice" }, toNew, "Start a new session"),
      el(
        "label",
        { className: "choice" },
        radio(false),
        `Add to ${target.id}, after its ${plural(target.samples, "sample")}`,
      ),
    );

  async function submit() {
    const id = toNew.checked ? name.read() : target.id;
    if (toNew.checked && (await isTaken(id))) throw new Error(`A session named ${id} exists. Choose another name.`);
    const config = toNew.checked ? settings.read() : {};
    const query = { ...questions.read(), config: Object.keys(config).length ? JSON.stringify(config) : "" };
    try {
      done(await requestJson("POST", `/${id}/file`, { query, file }));
    } catch (problem) {
      questions.add(problem);
      if (problem.columns?.length && !previews.children.length) showPreviews(previews, file, questions.read());
      for (const [, option] of problem.message.matchAll(/\?(missing|between)=/g)) questions.add({ option });
      // The service names options as query parameters, and here they are fields.
      problem.message = problem.message.replace(/\?(\w+)=(\w*)/g, nameOfField);
      if (!problem.outage) throw problem;
      throw new Error(
        `${problem.message} The file may have been taken all the same: check ${id} before you send it again.`,
      );
    }
  }
  ask({
    title: `Read ${file.name}`,
    body: [previews, questions.node, choice, newSession],
    action: "Read file",
    atOnce: !unsure && !review,
    submit,
  });
}
