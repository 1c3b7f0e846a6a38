// The tuning: settings as a controller takes them, and how the loop then behaves beside today's.

import { Charts } from "./charts.js";
import { el, rebuild, setText } from "./dom.js";
import { percent, processTime, significant } from "./format.js";
import { loopFigure } from "./process-figures.js";

const LOOP = [
  { name: "setpoint", title: "After a setpoint step of 1", figure: loopFigure("setpoint") },
  { name: "load", title: "After a load step of 1, at the input", figure: loopFigure("load") },
];
const [ROBUST, FRAGILE] = [1.6, 2];
const TIMES = { s: "Seconds", min: "Minutes", repeats: "Repeats a minute" };

const choiceOf = (text, control) => el("label", {}, text, control);
const optionsOf = (texts) => Object.entries(texts).map(([value, text]) => el("option", { value }, text));

export class TuningView {
  #data = {};
  #loop = new Charts(LOOP);
  #oninput = () => this.#draw();
  #slider = el("input", { type: "range", min: 0, "aria-label": "From calm to brisk", oninput: this.#oninput });
  #form = el("select", { "aria-label": "Controller", oninput: () => this.#place() });
  #times = el("select", { "aria-label": "Times in", oninput: this.#oninput }, optionsOf(TIMES));
  #spans = ["u", "y"].map(() =>
    el("input", { type: "number", min: 0, step: "any", placeholder: "100", oninput: this.#oninput }),
  );
  #title = el("h2");
  #settings = el("dl", { className: "gains" });
  #remark = el("p", { className: "muted" });
  node = el(
    "section",
    { className: "card tuning stack" },
    this.#title,
    el(
      "div",
      { className: "controls" },
      el("label", { className: "pace" }, "Calm", this.#slider, "Brisk"),
      choiceOf("Controller", this.#form),
      choiceOf("Times in", this.#times),
      choiceOf("Span of u", this.#spans[0]),
      choiceOf("Span of y", this.#spans[1]),
    ),
    this.#settings,
    this.#remark,
    this.#loop.node,
  );

  /** `tunings` has, for each form of controller, the `responses` from calm to brisk and the index of the `advised`. */
  show({ status, process, tunings }) {
    const forms = Object.keys(tunings);
    this.node.hidden = !forms.length;
    if (this.node.hidden || tunings === this.#data.tunings) return;
    if (status.id !== this.#data.status?.id) {
      // Another loop has other spans, and starts from its own advice.
      for (const span of this.#spans) span.value = "";
      delete this.#slider.dataset.advised;
    }
    const isFirst = !this.#slider.dataset.advised;
    this.#data = { status, process, tunings };
    rebuild(this.#form, forms, () => forms.map((form) => el("option", {}, form)));
    if (isFirst) this.#form.value = (process.tuning ?? process.cautious_tuning).td ? forms.at(-1) : forms[0];
    this.#times.parentNode.hidden = process.unit !== "s";
    setText(this.#title, process.trusted ? "Tuning" : "Cautious tuning, which holds every plant that the errors allow");
    this.#place();
  }

  /** The slider keeps its distance from the advised tuning as new samples refit the model. */
  #place() {
    const { responses, advised } = this.#data.tunings[this.#form.value];
    const moved = this.#slider.dataset.advised ? this.#slider.value - this.#slider.dataset.advised : 0;
    Object.assign(this.#slider, { max: responses.length - 1, value: advised + moved });
    this.#slider.dataset.advised = advised;
    this.#draw();
  }

  #draw() {
    const { status, process, tunings } = this.#data;
    const { responses, present } = tunings[this.#form.value];
    const response = responses[this.#slider.value];
    const [uSpan, ySpan] = this.#spans.map(({ valueAsNumber: span }) => (span > 0 ? span : 100));
    const entry = { scale: ySpan / uSpan, times: process.unit === "s" ? this.#times.value : "samples" };
    const isAdvised = this.#slider.value === this.#slider.dataset.advised;
    const cells = settingCells(response.tuning, process, entry, isAdvised);
    this.#slider.setAttribute("aria-valuetext", `Kp ${significant(entry.scale * response.tuning.kp)}`);
    rebuild(this.#settings, cells, () =>
      cells.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))),
    );
    const units =
      entry.scale === 1
        ? "units of u for one unit of y. Give both spans for a controller that works in percent"
        : "percent of u's span for one percent of y's";
    setText(this.#remark, `Kp is in ${units}.`);
    this.#loop.draw({ status, process, responses, response, present });
  }
}

/** A gain and its times, as they are typed into a controller. */
function entered({ kp, ti, td }, { scale, times }) {
  const [length, unit] = times === "s" || times === "samples" ? [1, times] : [60, "min"];
  const integral =
    times === "repeats" ? `${significant(60 / ti)} repeats/min` : `Ti ${significant(ti / length)} ${unit}`;
  const parts = [`Kp ${significant(scale * kp)}`, ti && integral, td && `Td ${significant(td / length)} ${unit}`];
  return parts.filter(Boolean).join(" · ");
}

function robustness(sensitivity) {
  return `${sensitivity.toFixed(2)} · ${sensitivity < ROBUST ? "robust" : sensitivity < FRAGILE ? "fairly robust" : "fragile"}`;
}

function settingCells(tuning, { controller, unit }, entry, isAdvised) {
  const { kp, ki, kd, proportional_band: band, overshoot, settling_time: settling, output_move: move } = tuning;
  const [length, per] = entry.times === "s" ? [1, "s"] : entry.times === "samples" ? [1, "sample"] : [60, "min"];
  const parallel = [
    `Ki ${significant(entry.scale * ki * length)} /${per}`,
    kd && `Kd ${significant((entry.scale * kd) / length)} ${per}`,
  ];
  const today =
    controller &&
    (controller.max_sensitivity ? `sensitivity ${robustness(controller.max_sensitivity)}` : "unstable by this model");
  return [
    [isAdvised ? "Gain and times (advised)" : "Gain and times", entered(tuning, entry)],
    ["As a proportional band", `${significant(band / entry.scale)}% · ${kp > 0 ? "reverse" : "direct"} acting`],
    ["As parallel gains", [`Kp ${significant(entry.scale * kp)}`, ...parallel].filter(Boolean).join(" · ")],
    ["Maximum sensitivity", robustness(tuning.max_sensitivity)],
    overshoot !== null && [
      "Overshoot and settling",
      `${percent(overshoot)}${settling ? ` · ${processTime(settling, unit)}` : ""}`,
    ],
    move && ["u moves, for a setpoint step of 1", `by up to ${significant(Math.abs(move))}`],
    controller && [`In use today: ${today}`, entered(controller, entry)],
  ].filter(Boolean);
}
