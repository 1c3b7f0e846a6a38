// The charts of the process model, as plotly traces and layout.

import { axisTitled, curve, rule } from "./figures.js";
import { count, significant, timeUnit } from "./format.js";
import { timeAxis } from "./swings.js";
import { hasGrade } from "./wording.js";

const LONGEST_LABEL = 32;
const SAME_GAIN = 0.1; // a fit of the retained samples that is this near stands for the session's own model

/** A user's name as plotly shows it unchanged, since it reads markup and templates in labels. */
function plainLabel(name) {
  const short = name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name;
  return short.replace(/[&<>%$]/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

/** Stretches of samples as bands. The first of a kind stands for them in the legend. */
function bands(stretches, name, color, place, opacity = 0.25) {
  return stretches.map(([first, last], index) => ({
    type: "rect",
    name,
    showlegend: index === 0,
    layer: "below",
    fillcolor: color,
    opacity,
    line: { color, width: 1.5 },
    x0: place(first - 0.5),
    x1: place(last + 0.5),
    yref: "paper",
    y0: 0,
    y1: 1,
  }));
}

/** Where samples lie along the record's axis, and the sample at a place on it. */
function recordAxis({ status, plot, labels }) {
  const period = status.config.sample_period;
  if (!period) return { place: (sample) => sample, axis: axisTitled("Sample"), toSample: (value) => value };
  const { place, axis } = timeAxis(labels.start, period, plot.overlay.sample.at(-1));
  const toSample = (value) =>
    1 +
    (labels.start === null
      ? value / place(2)
      : (Date.parse(`${value.replace(" ", "T")}Z`) / 1000 - labels.start) / period);
  return { place, axis, toSample };
}

export function recordFigure({ status, plot, labels, process, events, selects }, colors) {
  const { sample, u, y, response, gaps, set_aside: setAside } = plot.overlay;
  const { place, axis, toSample } = recordAxis({ status, plot, labels });
  const x = sample.map(place);
  const isSame = process?.gain && Math.abs(plot.process.gain / process.gain - 1) < SAME_GAIN;
  // A session numbers its own episodes as its samples, and they may reach back beyond the record.
  const episodes = ((process?.gain === plot.process.gain ? plot.overlay : process)?.episodes ?? [])
    .map(({ first, last, used }) => ({ ends: [Math.max(first, sample[0]), Math.min(last, sample.at(-1))], used }))
    .filter(({ ends: [first, last] }) => first < last && last - first < sample.at(-1) - sample[0]);
  const spans = (isUsed) => episodes.filter(({ used }) => used === isUsed).map(({ ends }) => ends);
  const sinceReset = events.slice(events.findLastIndex(({ type }) => type === "reset") + 1);
  const marks = sinceReset
    .filter((event) => event.sample >= sample[0] && event.sample <= sample.at(-1))
    .map(({ type, sample }) =>
      rule("x", place(sample), type === "converged" ? colors.good : colors.warn, type.replaceAll(/[^a-z]/g, " "), {
        textposition: "start",
        xanchor: "left",
        yanchor: "bottom",
      }),
    );
  const dash = process?.trusted ? "solid" : "dot";
  return {
    summary: `Samples ${count(sample[0])} to ${count(sample.at(-1))}.`,
    toSample,
    traces: [
      curve(plainLabel(labels.y), x, y, colors.accent, { width: 1.2 }),
      ...(isSame ? [curve("Model", x, response, colors.second, { width: 2, dash })] : []),
      curve(plainLabel(labels.u), x, u, colors.muted, { width: 1.2, shape: "hv" }, { yaxis: "y2" }),
    ],
    layout: {
      showlegend: true,
      hoversubplots: "axis",
      ...(selects && { dragmode: "select", selectdirection: "h" }),
      shapes: [
        ...bands(spans(true), "Episode", colors.good, place, 0.12),
        ...bands(spans(false), "Episode left out", colors.warn, place, 0.12),
        ...bands(gaps, "Gap", colors.muted, place),
        ...bands(setAside, "Outlier", colors.bad, place),
        ...marks,
      ],
      xaxis: { ...axis, anchor: "y2", range: [x[0], x.at(-1)], fixedrange: false },
      yaxis: axisTitled(plainLabel(labels.y), { domain: [0.32, 1] }),
      yaxis2: axisTitled(plainLabel(labels.u), { domain: [0, 0.25] }),
    },
  };
}

export function sharesFigure({ status, plot, labels }, colors) {
  const { place, axis } = recordAxis({ status, plot, labels });
  const shades = [colors.accent, colors.second, colors.good, colors.text];
  const x = plot.overlay.sample.map(place);
  const traces = Object.entries(plot.overlay.loads).map(([name, share], index) =>
    curve(plainLabel(name), x, share, shades[index % shades.length], { dash: index < shades.length ? "solid" : "dot" }),
  );
  return {
    summary: `${count(traces.length)} of the loads move y.`,
    traces,
    layout: {
      showlegend: true,
      xaxis: axis,
      yaxis: axisTitled(`Share of ${plainLabel(labels.y)}`, { zeroline: true }),
    },
  };
}

/** The tuned loop's response to a step of the "setpoint" or of the "load". The axes hold still under the slider. */
export const loopFigure =
  (kind) =>
  ({ process, responses, response, present }, colors) => {
    const unit = process.unit === "s" ? timeUnit(response.time.at(-1)) : { name: "samples", length: 1 };
    const all = [...responses, ...(present ? [present] : [])].flatMap((each) => each[kind]);
    const times = (each) => each.time.map((time) => time / unit.length);
    const [low, high] = [Math.min(0, ...all), Math.max(0, ...all)];
    const margin = 0.05 * (high - low);
    return {
      summary: `y moves by ${significant(Math.max(...response[kind].map(Math.abs)))} at most.`,
      traces: [
        ...(present ? [curve("Today", times(present), present[kind], colors.muted, { dash: "dot" })] : []),
        curve(present ? "With these settings" : "y", times(response), response[kind], colors.accent),
      ],
      layout: {
        showlegend: Boolean(present),
        shapes: [rule("y", kind === "setpoint" ? 1 : 0, colors.muted, "", {})],
        xaxis: axisTitled(`Time (${unit.name})`),
        yaxis: axisTitled("y", { range: [low - margin, high + margin] }),
      },
    };
  };
