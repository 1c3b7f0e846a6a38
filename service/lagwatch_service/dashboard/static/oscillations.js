// What y shows by itself: the alarms, the spectrum with its fit, and each mode's damping over time.

import { Charts } from "./charts.js";
import { el, rebuild } from "./dom.js";
import { axisTitled, curve, rule } from "./figures.js";
import { capitalised, duration, plural, significant, timeUnit, withError } from "./format.js";
import { describeAlarm } from "./wording.js";

const SAME_MODE = 0.08; // a mode's frequency wanders by less than this share between fits
const MOST_TRACKS = 6;
const OSCILLATION_CHARTS = [
  {
    name: "spectrum",
    title: "Spectrum, and its fit",
    shown: ({ spectrum }) => spectrum.frequency.length > 0,
    figure: spectrumFigure,
  },
  {
    name: "damping",
    title: "Damping over time",
    shown: ({ spectrum }) => spectrum.history.some(({ modes }) => modes.length),
    figure: dampingFigure,
  },
];

export class OscillationView {
  #answer = el("section", { className: "answer oscillations", "aria-live": "polite" });
  #charts = new Charts(OSCILLATION_CHARTS);
  #drawn = null;
  node = el("div", { className: "stack" }, this.#answer, this.#charts.node);

  show({ status, spectrum }) {
    this.node.hidden = !status.oscillations;
    if (this.node.hidden) return;
    rebuild(this.#answer, status.oscillations, () => oscillationParts(status.oscillations));
    this.#charts.node.hidden = !spectrum;
    if (spectrum && spectrum !== this.#drawn) this.#charts.draw({ status, spectrum });
    this.#drawn = spectrum;
  }
}

function oscillationParts({ seconds, modes, forced, alarms }) {
  const shown = `The last ${duration(Math.round(seconds))} of data show ${plural(modes.length, "mode")}`;
  const calm = `${seconds ? shown : "There is too little recent data to find modes"}, and there is no alarm.`;
  const sentence = alarms.length ? `${capitalised(alarms.map(describeAlarm).join(", and "))}.` : calm;
  const lines = [
    ...modes.map(
      (mode) =>
        `Mode at ${withError(mode.frequency_hz, mode.frequency_std)} Hz, ` +
        `with ${withError(100 * mode.damping_ratio, 100 * mode.damping_std)}% damping.`,
    ),
    ...forced.map(
      (tone) => `Tone at ${significant(tone.frequency_hz)} Hz, of amplitude ${significant(tone.amplitude, 2)}.`,
    ),
  ];
  return [
    el("p", { className: `sentence ${alarms.length ? "alarming" : ""}` }, sentence),
    ...lines.map((line) => el("p", { className: "muted" }, line)),
  ];
}

function spectrumFigure({ status, spectrum: { frequency, power, fit } }, colors) {
  const label = { textposition: "end", xanchor: "left", yanchor: "top" };
  return {
    traces: [
      curve("Measured", frequency, power, colors.accent, { width: 1 }),
      curve("Fit", frequency, fit, colors.second, { width: 2 }),
    ],
    layout: {
      showlegend: true,
      xaxis: axisTitled("Frequency (Hz)"),
      yaxis: axisTitled("Power per hertz", { type: "log", dtick: 1 }),
      shapes: status.oscillations.forced.map((tone) => rule("x", tone.frequency_hz, colors.bad, "forced", label)),
    },
    summary: `${plural(status.oscillations.modes.length, "mode")} and ${plural(status.oscillations.forced.length, "tone")}.`,
  };
}

/** Follows each mode from fit to fit by its frequency, and keeps those that were seen most often. */
function modeTracks(history) {
  const tracks = [];
  history.forEach(({ modes }, index) => {
    for (const { frequency_hz: hertz, damping_ratio: damping } of modes) {
      let track = tracks.find((each) => each.damping[index] === null && Math.abs(hertz / each.hertz - 1) < SAME_MODE);
      if (!track) tracks.push((track = { damping: history.map(() => null), seen: 0 }));
      Object.assign(track, { hertz, seen: track.seen + 1 }).damping[index] = 100 * damping;
    }
  });
  return tracks
    .toSorted((a, b) => b.seen - a.seen)
    .slice(0, MOST_TRACKS)
    .toSorted((a, b) => a.hertz - b.hertz);
}

function dampingFigure({ status: { config }, spectrum: { history } }, colors) {
  const unit = timeUnit(history.at(-1).sample * config.sample_period);
  const times = history.map(({ sample }) => (sample * config.sample_period) / unit.length);
  const shades = [colors.accent, colors.second, colors.good, colors.text, colors.warn, colors.muted];
  const limit = 100 * config.oscillations.min_damping;
  const traces = modeTracks(history).map(({ hertz, damping }, index) =>
    curve(
      `${significant(hertz, 2)} Hz`,
      times,
      damping,
      shades[index],
      {},
      { mode: "lines+markers", marker: { size: 3 } },
    ),
  );
  return {
    traces,
    layout: {
      showlegend: true,
      xaxis: axisTitled(`Time since the first sample (${unit.name})`),
      yaxis: axisTitled("Damping (%)", { rangemode: "tozero" }),
      shapes: [rule("y", limit, colors.bad, "limit", { textposition: "start", yanchor: "top" })],
    },
    summary: `${plural(traces.length, "mode")}, against a limit of ${significant(limit)}%.`,
  };
}
