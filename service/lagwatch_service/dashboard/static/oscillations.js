// What y shows by itself: the alarms, the signal, the spectrum with its fit, and each mode's damping over time.

import { Charts } from "./charts.js";
import { el, rebuild } from "./dom.js";
import { axisTitled, curve, rule } from "./figures.js";
import { capitalised, duration, plural, significant, withError } from "./format.js";
import { signalFigure, timeAxis } from "./swings.js";
import { describeAlarm, isSilent } from "./wording.js";

const SAME_MODE = 0.08; // a mode's frequency wanders by less than this share between fits
const MOST_TRACKS = 6;
const OSCILLATION_CHARTS = [
  {
    name: "signal",
    title: "The signal, and its alarms",
    shown: ({ signal }) => signal?.sample.length > 0,
    figure: ({ status: { config, oscillations }, signal, events }, colors) =>
      signalFigure({ signal, period: config.sample_period, events, oscillations }, colors),
  },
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
  #drawn = {};
  node = el("div", { className: "stack" }, this.#answer, this.#charts.node);

  show({ status, spectrum, signal, events }) {
    this.node.hidden = !status.oscillations;
    if (this.node.hidden) return;
    const [found, silent] = [status.oscillations, isSilent(status)];
    rebuild(this.#answer, [found, silent], () => oscillationParts(found, silent, status.config.sample_period));
    this.#charts.node.hidden = !spectrum;
    if (spectrum && (spectrum !== this.#drawn.spectrum || signal !== this.#drawn.signal))
      this.#charts.draw({ status, spectrum, signal: signal && onTheClock(signal, status), events });
    this.#drawn = { spectrum, signal };
  }
}

/** Live samples with no dates of their own are placed by when the latest one came. */
function onTheClock(signal, { measured_at: latest, from_file: isFile, samples, config }) {
  if (signal.start !== null || !latest || isFile) return signal;
  return { ...signal, start: Date.parse(latest) / 1000 - (samples - 1) * config.sample_period };
}

function modeText(mode) {
  const size = mode.amplitude ? ` and an amplitude of ${significant(mode.amplitude, 2)}` : "";
  const damping = withError(100 * mode.damping_ratio, 100 * mode.damping_std);
  return `${withError(mode.frequency_hz, mode.frequency_std)} Hz, with ${damping}% damping${size}`;
}

function oscillationParts({ seconds, modes, forced, alarms, ringdowns = [] }, silent, period) {
  const isOfARingdown = JSON.stringify(modes) === JSON.stringify(ringdowns.at(-1)?.modes);
  const source = isOfARingdown ? "A ringdown shows" : `The last ${duration(Math.round(seconds))} of data show`;
  const shown = `${source} ${plural(modes.length, "mode")}`;
  const calm = silent
    ? "The signal is silent, so nothing is being watched."
    : `${seconds || isOfARingdown ? shown : "There is too little recent data to find modes"}, and there is no alarm.`;
  const sentence = alarms.length ? `${capitalised(alarms.map(describeAlarm).join(", and "))}.` : calm;
  const lines = [
    ...(isOfARingdown ? [] : modes).map((mode) => `Mode at ${modeText(mode)}.`),
    ...ringdowns.map(
      (each) => `Ringdown ${duration(Math.round(each.sample * period))} in: ${each.modes.map(modeText).join("; ")}.`,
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

function dampingFigure({ status: { config }, spectrum: { history }, signal }, colors) {
  const { place, axis } = timeAxis(signal?.start ?? null, config.sample_period, history.at(-1).sample);
  const times = history.map(({ sample }) => place(sample));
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
      xaxis: axis,
      yaxis: axisTitled("Damping (%)", { rangemode: "tozero" }),
      shapes: [rule("y", limit, colors.bad, "limit", { textposition: "start", yanchor: "top" })],
    },
    summary: `${plural(traces.length, "mode")}, against a limit of ${significant(limit)}%.`,
  };
}
