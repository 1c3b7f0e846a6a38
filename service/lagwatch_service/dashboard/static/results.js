// Everything known about one plant, as the dashboard and the report both show it. The model that answers leads, and
// the other is folded away.

import { Charts } from "./charts.js";
import { el, rebuild, setText } from "./dom.js";
import { frequencyFigure, impulseFigure, snrFigure, stepFigure, windowFigure } from "./figures.js";
import { capitalised, count, frequencyUnit, plural, settingsText, significant, withError } from "./format.js";
import { OscillationView } from "./oscillations.js";
import { ProcessView } from "./process.js";
import { describeEstimate, describeEvent, hasGrade, headlines, isGeneral } from "./wording.js";
import { isAlone, sentenceCase, showsResponse, suggestsMethod, theAnswer } from "./wording.js";

const hasModel = ({ model }) => Boolean(model);
const hasHistory = ({ history }) => Boolean(history?.snr_db.some((value) => value !== null));
const TAP_CHARTS = [
  { name: "impulse", title: "Impulse response", shown: hasModel, figure: impulseFigure },
  { name: "step", title: "Step response", shown: hasModel, figure: stepFigure },
  { name: "frequency", title: "Frequency response", shown: hasModel, figure: frequencyFigure },
  { name: "snr", title: "SNR against its target", shown: hasHistory, figure: snrFigure },
  { name: "window", title: "Window over time", shown: hasHistory, figure: windowFigure },
];

const NO_OWN_PROCESS = {
  code: "taps_only",
  blocking: false,
  detail: "This session looks only for the taps, so it announces no process model, and keeps none beyond its samples.",
  suggestion: { method: "auto" },
};
const FOLDS = {
  process: [
    "The response, tap by tap",
    "The taps need a far livelier input than the process model. What they say doesn't affect the answer above.",
  ],
  taps: ["The process model and its tuning", "It is simpler than the taps, which give the answer above."],
};

const card = (name, title, ...body) => el("section", { className: `card ${name}` }, el("h2", {}, title), ...body);
const aside = (text) => el("p", { className: "muted" }, text);

export class Results {
  #apply;
  #badge = el("span", { role: "status" });
  #meaning = el("p");
  #progress = el("progress", { "aria-label": "Warm-up" });
  #sentence = el("p", { className: "sentence" });
  #move = el("p", { className: "notice busy move" });
  #general = el("div", { className: "stack" });
  #warnings = el("div", { className: "stack" });
  #previous = el("p", { className: "notice previous" });
  #headlines = el("dl", { className: "headlines" });
  #charts = new Charts(TAP_CHARTS);
  #drawn = {};
  #process;
  #oscillations = new OscillationView();
  #taps = el("div", { className: "stack" });
  #lead = el("div", { className: "stack" });
  #foldTitle = el("summary");
  #foldRemark = aside("");
  #folded = el("div", { className: "stack", hidden: true });
  #fold = el(
    "details",
    { className: "card other", ontoggle: () => (this.#folded.hidden = !this.#fold.open) },
    this.#foldTitle,
    this.#folded,
  );
  #modes = el("div");
  #modesCard = card("modes", "Modes", this.#modes);
  #events = el("div", { className: "scroll", tabIndex: 0, role: "group", "aria-label": "Events" });
  #settings = el("dl", { className: "settings" });

  /**
   * `apply(suggestion)` tries a warning's suggested settings, and `choose(stretch)` fits the process model to a stretch.
   * Without them, the results are a finished recording's.
   */
  constructor(root, apply = null, choose = null) {
    this.#apply = apply;
    this.#process = new ProcessView(choose);
    root.classList.add("stack");
    this.#taps.append(
      this.#progress,
      this.#warnings,
      this.#previous,
      this.#headlines,
      this.#charts.node,
      this.#modesCard,
    );
    root.append(
      el("div", { className: "state" }, this.#badge, this.#meaning),
      this.#oscillations.node,
      el("section", { className: "answer", "aria-live": "polite" }, this.#sentence),
      this.#move,
      this.#general,
      this.#lead,
      this.#fold,
      card("events", "Events", this.#events),
      el("details", { className: "card", open: !apply }, el("summary", {}, "Settings"), this.#settings),
    );
  }

  show(data) {
    const { status, model: fitted, history, events, view, stretch, spectrum, signal } = data;
    const model = showsResponse(status) ? fitted : null;
    const { leader, process, sentence, state } = theAnswer(data, !this.#apply);
    this.#arrange(status, leader, process);
    this.#oscillations.show({ status, spectrum, signal, events });
    this.#process.show({ status, process, view, stretch, events, sentence });
    this.#headlines.hidden = isAlone(status);
    this.#badge.className = `badge ${state.tone}`;
    setText(this.#badge, state.label);
    setText(
      this.#meaning,
      state.meaning ?? `${plural(status.samples, "sample")}${status.run > 1 ? `, run ${status.run}` : ""}`,
    );
    setText(this.#sentence, sentence);
    this.#sentence.parentNode.hidden = !sentence;
    this.#showMove(status);
    this.#showTaps(status, leader);
    const hasFallback =
      leader === "process" && status.warnings.some(suggestsMethod) && this.#apply && !status.from_file;
    this.#showWarnings(this.#general, [...status.warnings.filter(isGeneral), ...(hasFallback ? [NO_OWN_PROCESS] : [])]);
    this.#showWarnings(
      this.#warnings,
      status.warnings.filter((warning) => !isGeneral(warning)),
    );
    this.#showHeadlines(status, model);
    // A status alone changes too often to redraw for.
    if (model !== this.#drawn.model || history !== this.#drawn.history) this.#charts.draw({ status, model, history });
    this.#drawn = { model, history };
    this.#modesCard.hidden = !model;
    if (model) rebuild(this.#modes, [model.modes, model.lag_seconds], () => modeTable(model));
    rebuild(this.#events, events, () => [eventList(events)]);
    rebuild(this.#settings, status.config, () => Object.entries(status.config).map(settingRow));
  }

  #arrange(status, leader, process) {
    const [first, second] = leader === "process" ? [this.#process.node, this.#taps] : [this.#taps, this.#process.node];
    if (first.parentNode !== this.#lead) {
      this.#lead.replaceChildren(first);
      this.#folded.replaceChildren(this.#foldRemark, second);
      this.#fold.open = false;
    }
    const isUseless =
      leader === "process" ? status.config.method === "process" || !status.samples : !process || isAlone(status);
    this.#fold.hidden = isUseless;
    setText(this.#foldTitle, FOLDS[leader][0]);
    setText(
      this.#foldRemark,
      leader === "process" || (hasGrade(process) && status.state === "converged") ? FOLDS[leader][1] : "",
    );
  }

  #showMove({ next_move: move }) {
    this.#move.hidden = !move || !this.#apply;
    if (move)
      setText(
        this.#move,
        `${move.done ? "The guided test is over: put u back to" : "Guided test: set u to"} ${significant(move.u, 6)}.`,
      );
  }

  #showTaps(status, leader) {
    this.#showProgress(status);
    this.#progress.hidden ||= leader !== "taps";
    const last = status.last_converged;
    this.#previous.hidden = !last || status.state === "converged";
    if (last) {
      const when = `run ${last.run} at sample ${count(last.sample)}`;
      setText(this.#previous, `Last converged estimate, from ${when}: ${describeEstimate(last.estimate)}.`);
    }
  }

  /** A status doesn't say where its run began, so the whole is the most that this run was seen to need. */
  #showProgress({ id, run, state, samples, samples_needed: needed }) {
    const bar = this.#progress;
    bar.hidden = state !== "warming_up" || !this.#apply || this.#headlines.hidden;
    const sameRun = bar.dataset.run === `${id}/${run}`;
    bar.dataset.run = `${id}/${run}`;
    bar.max = Math.max(1, needed + (run === 1 ? samples : 0), sameRun && run > 1 ? bar.max : 0);
    bar.value = bar.max - needed;
  }

  #showWarnings(place, warnings) {
    const sorted = warnings.toSorted((a, b) => b.blocking - a.blocking);
    const outline = sorted.map(({ code, blocking, suggestion }) => [code, blocking, suggestion]);
    rebuild(place, outline, () => sorted.map((warning) => this.#warning(warning)));
    // A detail may hold figures that move, and the button beside it must stay under the pointer meanwhile.
    place.querySelectorAll("p").forEach((node, index) => setText(node, sorted[index].detail));
  }

  #warning({ code, blocking, suggestion }) {
    const heading = el("strong", {}, sentenceCase(code));
    const effect = el("span", { className: "muted" }, blocking ? " · holds convergence back" : " · advisory");
    const tone = blocking || (isGeneral({ code }) && !["gaps_unseen", "band_cut"].includes(code)) ? "warn" : "";
    const offer =
      suggestion &&
      (this.#apply
        ? el(
            "button",
            {
              type: "button",
              title: "Begins a new run with these settings, and reads the retained samples again",
              onclick: () => this.#apply(suggestion),
            },
            `Replay with ${settingsText(suggestion)}`,
          )
        : el("code", {}, `Try ${settingsText(suggestion)}`));
    return el("div", { className: `notice warning ${tone}` }, el("div", {}, heading, effect, el("p")), offer);
  }

  #showHeadlines(status, model) {
    const rows = headlines(status, model);
    this.#headlines.classList.toggle(
      "doubtful",
      status.warnings.some(({ blocking }) => blocking),
    );
    const cell = ([name]) => el("div", {}, el("dt", {}, name), el("dd", { className: "value" }), el("dd"));
    rebuild(this.#headlines, null, () => rows.map(cell));
    rows.forEach(([, value, detail], index) => {
      const [, valueNode, detailNode] = this.#headlines.children[index].children;
      setText(valueNode, value);
      setText(detailNode, detail);
    });
  }
}

function modeTable(model) {
  if (!model.modes.length) return [aside("None: no ringing stands out from the noise.")];
  const row = (tag, ...cells) =>
    el(
      "tr",
      {},
      cells.map((text) => el(tag, {}, text)),
    );
  const rows = model.modes.map((mode) =>
    row(
      "td",
      withError(mode.frequency_hz, mode.frequency_std),
      withError(100 * mode.damping_ratio, 100 * mode.damping_std),
    ),
  );
  const head = row("th", `Frequency (${frequencyUnit(model)})`, "Damping (%)");
  return [el("table", {}, el("thead", {}, head), el("tbody", {}, rows)), aside("± one standard error")];
}

function eventList(events) {
  if (!events.length) return aside("None. Convergence, a change in the plant, alarms and resets are listed here.");
  return el(
    "ol",
    {},
    events.toReversed().map((event) => {
      const { label, tone, detail } = describeEvent(event);
      const place = event.run === undefined ? "" : `run ${event.run}, sample ${count(event.sample)}`;
      const time = event.time && new Date(event.time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
      return el(
        "li",
        {},
        el("strong", { className: `dot ${tone}` }, label),
        el("span", { className: "muted" }, [place, time].filter(Boolean).join(" · ")),
        detail && el("p", {}, capitalised(detail)),
      );
    }),
  );
}

function settingRow([key, value]) {
  return el("div", {}, el("dt", {}, key), el("dd", {}, typeof value === "string" ? value : JSON.stringify(value)));
}
