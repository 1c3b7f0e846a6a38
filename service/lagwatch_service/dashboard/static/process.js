// The process model: the answer in a sentence, the record with the model laid over it, and the tuning.

import { Charts } from "./charts.js";
import { el, rebuild, setText } from "./dom.js";
import { count, delayText, significant, withError } from "./format.js";
import { loopFigure, recordFigure } from "./process-figures.js";

const RECORD = [{ name: "record", title: "The record, and the model's response", figure: recordFigure }];
const LOOP = [
  { name: "setpoint", title: "After a setpoint step of 1", figure: loopFigure("setpoint") },
  { name: "load", title: "After a load step of 1, at the input", figure: loopFigure("load") },
];
const ROBUST = 1.6;
const FRAGILE = 2;

export class ProcessView {
  answer = el("section", { className: "answer", "aria-live": "polite" });
  node = el("div", { className: "stack process" });
  #data = {};
  #choose;
  #record;
  #loop = new Charts(LOOP);
  #stretch = el("p", { className: "muted" });
  #whole = el("button", { type: "button", onclick: () => this.#choose(null) }, "Fit all samples");
  #slider = el("input", {
    type: "range",
    min: 0,
    "aria-label": "From calm to brisk",
    oninput: () => this.#showTuning(),
  });
  #settings = el("dl", { className: "gains" });
  #tuning = el(
    "section",
    { className: "card tuning stack" },
    el("h2", {}, "Tuning"),
    el("label", { className: "pace" }, "Calm", this.#slider, "Brisk"),
    this.#settings,
    this.#loop.node,
  );

  /** `choose(stretch)` fits samples `first` to `last`, or all for null. Without it, the plot can't be refitted. */
  constructor(choose = null) {
    this.#choose = choose;
    this.#record = new Charts(
      RECORD,
      choose && ((from, to) => choose({ first: Math.max(1, Math.ceil(from)), last: Math.max(1, Math.floor(to)) })),
    );
    this.node.append(
      this.#record.node,
      el("div", { className: "stretch" }, this.#stretch, choose && this.#whole),
      this.#tuning,
    );
  }

  show({ status, model, plot, stretch, events }) {
    const isNew = plot !== this.#data.plot;
    this.#data = { status, plot, events };
    this.answer.hidden = this.node.hidden = !plot?.overlay.sample.length;
    if (this.node.hidden) return;
    const sentence = answerText(plot.process, status, model);
    rebuild(this.answer, [sentence, plot.process.warnings, plot.process.fit], () =>
      answerParts(sentence, plot.process),
    );
    const hint = this.#choose ? "Drag over a stretch to fit it alone." : "";
    setText(this.#stretch, stretch ? `Fitted to samples ${count(stretch.first)} to ${count(stretch.last)}.` : hint);
    this.#whole.hidden = !stretch;
    this.#tuning.hidden = !plot.responses.length;
    if (!isNew) return;
    this.#record.draw({ ...this.#data, selects: Boolean(this.#choose) });
    if (!this.#tuning.hidden) this.#resetSlider(plot);
  }

  /** The slider keeps its distance from the advised tuning as new samples refit the model. */
  #resetSlider({ responses, process }) {
    const advised = responses.findIndex(({ tuning }) => tuning.closed_loop_time === process.tuning.closed_loop_time);
    const moved = this.#slider.dataset.advised ? this.#slider.value - this.#slider.dataset.advised : 0;
    Object.assign(this.#slider, { max: responses.length - 1, value: advised + moved });
    this.#slider.dataset.advised = advised;
    this.#showTuning();
  }

  #showTuning() {
    const { plot } = this.#data;
    const response = plot.responses[this.#slider.value];
    const isAdvised = this.#slider.value === this.#slider.dataset.advised;
    this.#slider.setAttribute("aria-valuetext", `Kp ${significant(response.tuning.kp)}`);
    rebuild(this.#settings, [response.tuning, isAdvised], () =>
      settingCells(response.tuning, plot.process.unit, isAdvised),
    );
    this.#loop.draw({ ...this.#data, response });
  }
}

function answerText(process, status, model) {
  if (process.trusted || !model || status.state !== "converged") return process.summary;
  return `The gain is ${significant(model.gain)} and the delay is ${delayText(model.delay)}, by the taps. ${process.summary}`;
}

function answerParts(sentence, process) {
  const { gain, gain_std, dead_time, dead_time_std, unit, fit, trusted, warnings } = process;
  const errors = `Gain ${withError(gain, gain_std)}, dead time ${withError(dead_time, dead_time_std)} ${unit}.`;
  const lines = warnings.map(({ blocking, detail }) => (blocking ? detail.slice(detail.indexOf(". ") + 2) : detail));
  if (trusted)
    lines.unshift(`${errors} The model explains ${(Math.floor(1000 * fit) / 10).toFixed(1)}% of how y varies.`);
  return [el("p", { className: "sentence" }, sentence), ...lines.map((line) => el("p", { className: "muted" }, line))];
}

function settingCells(tuning, unit, isAdvised) {
  const { kp, ti, td, ki, kd, proportional_band: band, max_sensitivity: sensitivity } = tuning;
  const times = `Ti ${significant(ti)} ${unit}` + (td ? ` · Td ${significant(td)} ${unit}` : "");
  const robustness = sensitivity < ROBUST ? "robust" : sensitivity < FRAGILE ? "fairly robust" : "fragile";
  return [
    [isAdvised ? "Gain and times (advised)" : "Gain and times", `Kp ${significant(kp)} · ${times}`],
    ["As a proportional band", `${significant(band)}% · ${kp > 0 ? "reverse" : "direct"} acting`],
    ["As parallel gains", `Kp ${significant(kp)} · Ki ${significant(ki)}` + (kd ? ` · Kd ${significant(kd)}` : "")],
    ["Maximum sensitivity", `${sensitivity.toFixed(2)} · ${robustness}`],
  ].map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value)));
}
