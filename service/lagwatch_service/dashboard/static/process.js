// The process model: what qualifies it, the record with the model laid over it, the loads, and the tuning.

import { Charts } from "./charts.js";
import { el, rebuild, setText } from "./dom.js";
import { count, percent, plural, processTime, significant, withError } from "./format.js";
import { recordFigure, sharesFigure } from "./process-figures.js";
import { TuningView } from "./tuning.js";
import { hasGrade } from "./wording.js";

const RECORD = [{ name: "record", title: "The record, and the model's response", figure: recordFigure }];
const SHARES = [
  {
    name: "shares",
    title: "How far each load has moved y",
    shown: ({ plot, process }) => hasGrade(process) && Object.keys(plot.overlay.loads ?? {}).length > 0,
    figure: sharesFigure,
  },
];

export class ProcessView {
  #drawn = {};
  #stretch = null;
  #record;
  #shares = new Charts(SHARES);
  #tuning = new TuningView();
  #facts = el("div", { className: "facts" });
  #loads = el("section", { className: "card loads" });
  #fitted = el("p", { className: "muted" });
  #before = el("input", { type: "number", step: "any" });
  #whole = el("button", { type: "button" }, "Fit all samples");
  #plots = el("div", { className: "stack" });
  node = el("div", { className: "stack process" }, this.#facts, this.#plots, this.#loads, this.#tuning.node);

  /** `choose(stretch)` fits samples `first` to `last` with a `u_before`, or all for null. A report has none. */
  constructor(choose = null) {
    const within = (from, to) => ({ first: Math.max(1, Math.ceil(from)), last: Math.max(1, Math.floor(to)) });
    this.#record = new Charts(RECORD, choose && ((from, to) => choose(within(from, to))));
    this.#whole.onclick = () => choose(null);
    this.#before.onchange = () => choose({ ...this.#stretch, u_before: this.#before.value });
    const before = el(
      "label",
      { title: "u_before, for a record that begins just as u steps" },
      "u rested before at",
      this.#before,
    );
    const controls = choose && el("div", { className: "stretch controls" }, this.#fitted, before, this.#whole);
    this.#plots.append(...[this.#record.node, controls, this.#shares.node].filter(Boolean));
  }

  /** `view` may be a moment older than `process`. Its tunings are shown only if they are for the same figures. */
  show({ status, process, view, stretch, events, sentence }) {
    const lines = process ? factLines(process, sentence) : [];
    rebuild(this.#facts, lines, () => lines.map(([text, tone]) => el("p", { className: tone }, text)));
    this.#facts.hidden = !lines.length;
    this.#loads.hidden = !hasGrade(process) || !process.loads?.length;
    if (!this.#loads.hidden) rebuild(this.#loads, process.loads, () => loadParts(process));
    const isCurrent = hasGrade(process) && view?.process?.gain === process.gain;
    this.#tuning.show({ status, process, tunings: isCurrent ? view.tunings : {} });

    const isDrawn = Boolean(view?.plot?.overlay.sample.length);
    this.#record.node.hidden = this.#shares.node.hidden = !isDrawn;
    this.#plots.hidden = !isDrawn && !stretch;
    if (stretch?.u_before !== this.#stretch?.u_before) this.#before.value = stretch?.u_before ?? "";
    this.#stretch = stretch;
    const ends =
      stretch?.last && `Fitted to samples ${count(Number(stretch.first ?? 1))} to ${count(Number(stretch.last))}.`;
    setText(this.#fitted, ends || "Drag over a stretch to fit it alone.");
    this.#whole.hidden = !stretch;
    this.#before.parentNode.hidden = Boolean(process?.trusted) && !stretch?.u_before;
    if (!isDrawn || (view === this.#drawn.view && process?.gain === this.#drawn.gain)) return;
    this.#drawn = { view, gain: process?.gain };
    const data = { ...view, status, process, events, selects: Boolean(this.#whole.parentNode) };
    this.#record.draw(data);
    this.#shares.draw(data);
  }
}

/** What stands below the sentence, each line with its class. What the sentence says already is not said again. */
function factLines(process, sentence) {
  const { gain, gain_std, dead_time, dead_time_std, unit, fit, validation, drift, actuator, episodes = [] } = process;
  const lines = sentence.includes(process.summary) ? [] : [[process.summary, ""]];
  for (const { blocking, detail } of process.warnings) {
    const [reason] = detail.split(". ");
    const isTold = !hasGrade(process) && process.summary.includes(reason.slice(1).replace(/\.$/, ""));
    const text = isTold ? detail.slice(reason.length + 2) : detail;
    if (text) lines.push([text, blocking && hasGrade(process) ? "notice warn" : "muted"]);
  }
  if (!hasGrade(process)) return lines;
  const used = episodes.filter((episode) => episode.used).length;
  const figures = [
    `Gain ${withError(gain, gain_std)}, dead time ${withError(dead_time, dead_time_std)} ${unit}.`,
    `The model explains ${percent(fit)} of how y varies` +
      (validation === null ? "." : `, and ${percent(Math.max(validation, 0))} on data that it was not fitted to.`),
    episodes.length > 1 && `It rests on ${used} of ${plural(episodes.length, "episode")}.`,
    drift && `y also drifts by ${significant(drift, 2)}, with no cause in the log.`,
    ...actuatorTexts(actuator ?? {}),
  ];
  return [[figures.filter(Boolean).join(" "), "muted"], ...lines];
}

function actuatorTexts(actuator) {
  const told = (key, text) => (actuator[key] ?? null) !== null && text(significant(actuator[key]));
  const { gain_below: below, gain_above: above } = actuator;
  return [
    told("low", (value) => `u has no effect below ${value}.`),
    told("high", (value) => `u has no effect above ${value}.`),
    told("slack", (value) => `The actuator has slack: on a reversal, u moves by ${value} before y answers.`),
    told("friction", (value) => `Friction takes up ${value} of u.`),
    told(
      "knee",
      (value) => `The gain is ${significant(below)} below u = ${value}, and ${significant(above)} above it.`,
    ),
  ];
}

function loadParts({ loads, unit }) {
  const time = (value) => processTime(value, unit);
  const line = (tag, ...cells) =>
    el(
      "tr",
      {},
      cells.map((text) => el(tag, {}, text)),
    );
  const rows = loads.map(
    ({ name, used, grade, gain, gain_std, dead_time, time_constants, feedforward: ahead, reason }) => {
      if (!used) return line("td", name, "Not used", reason ?? "");
      const lags = time_constants.length ? `, lags ${time_constants.map(time).join(" and ")}` : "";
      const doubt = { trusted: "", approximate: "Approximately: ", none: "Not to be relied on: " }[grade];
      const action =
        ahead &&
        `Gain ${significant(ahead.gain)}, lead ${time(ahead.lead)}, lag ${time(ahead.lag)}, delay ${time(ahead.delay)}`;
      return line(
        "td",
        name,
        `${doubt}Gain ${withError(gain, gain_std)}, dead time ${time(dead_time)}${lags}`,
        action ?? reason ?? "",
      );
    },
  );
  const head = el("thead", {}, line("th", "Load", "How it moves y", "Feedforward"));
  return [el("h2", {}, "Loads"), el("table", {}, head, el("tbody", {}, rows))];
}
