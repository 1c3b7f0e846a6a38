// What each chart shows, as plotly traces and layout. Plotly reads markup in labels, so a user's text must
// be escaped first.

import { count, decibels, delayText, duration, frequencyUnit, significant } from "./format.js";
import { targetDb, timeUnit, windowText } from "./format.js";

const Z95 = 1.96;
const LOWEST_SNR_SHOWN = -20;

export const axisTitled = (text, more = {}) => ({ title: { text, standoff: 8, font: { size: 12 } }, ...more });

export function curve(name, x, y, color, line = {}, more = {}) {
  const mode = x.length > 1 ? "lines" : "markers";
  return { name, x, y, mode, line: { color, width: 1.8, ...line }, marker: { color }, yhoverformat: ".4~g", ...more };
}

export function rule(direction, at, color, text, label) {
  const place =
    direction === "x"
      ? { x0: at, x1: at, yref: "paper", y0: 0, y1: 1 }
      : { y0: at, y1: at, xref: "paper", x0: 0, x1: 1 };
  return {
    type: "line",
    ...place,
    line: { color, width: 1.2, dash: "4px,3px" },
    label: { text, textangle: 0, font: { color, size: 11 }, padding: 4, ...label },
  };
}

function convergenceRules({ converged_at: sample }, colors) {
  const label = { textposition: "start", xanchor: "right", yanchor: "bottom" };
  return sample === null ? [] : [rule("x", sample, colors.good, "converged", label)];
}

/** The window and a margin, in coarse steps so that the axis holds still while m* wavers. */
function lagsShown({ m, taps }) {
  return m ? Math.min(taps.length, 2 ** Math.ceil(Math.log2(1.2 * m + 8))) : taps.length;
}

export function impulseFigure({ model }, colors) {
  const lags = model.taps.map((_, lag) => lag);
  const inside = lags.slice(model.d, model.m);
  const edge = (sign) => inside.map((lag) => model.taps[lag] + sign * Z95 * model.std[lag]);
  const band = {
    name: "95% band",
    x: [...inside, ...inside.toReversed()],
    y: [...edge(1), ...edge(-1).reverse()],
    mode: "lines",
    fill: "toself",
    fillcolor: colors.band,
    line: { width: 0 },
    hoverinfo: "skip",
    legendrank: 2,
  };
  const taps = {
    name: "Taps",
    x: inside,
    y: edge(0),
    mode: "markers",
    legendrank: 1,
    marker: { color: colors.accent, size: inside.length > 100 ? 3.5 : 5 },
    customdata: inside.map((lag) => Z95 * model.std[lag]),
    hovertemplate: "%{y:.4~g} ± %{customdata:.2~g}",
  };
  const smooth = curve("Smooth taps", lags, model.smooth.taps, colors.second, { width: 1.4 }, { legendrank: 3 });
  const shade = {
    type: "rect",
    name: "Window",
    showlegend: true,
    layer: "below",
    fillcolor: colors.shade,
    line: { width: 0 },
    x0: model.d - 0.5,
    x1: model.m - 0.5,
    yref: "paper",
    y0: 0,
    y1: 1,
  };
  const onset = rule("x", model.delay.lag, colors.muted, "delay", {
    textposition: "end",
    xanchor: "left",
    yanchor: "bottom",
  });
  const title = model.lag_seconds === null ? "Tap" : `Tap (1 tap = ${duration(model.lag_seconds)})`;
  return {
    summary: `Delay ${delayText(model.delay)}; taps ${windowText(model)}.`,
    traces: [band, smooth, taps],
    layout: {
      showlegend: true,
      shapes: inside.length ? [shade, onset] : [],
      xaxis: axisTitled(title, { range: [-1, lagsShown(model)], ...(lags.length < 12 && { dtick: 1 }) }),
      yaxis: axisTitled("Tap (y per unit of u)", { zeroline: true }),
    },
  };
}

export function stepFigure({ model }, colors) {
  const values = model.step_response;
  const unit = model.lag_seconds === null ? null : timeUnit(model.lag_seconds * lagsShown(model));
  const lagLength = unit ? model.lag_seconds / unit.length : 1;
  const x = values.map((_, lag) => lag * lagLength);
  const side = model.gain > 0 ? "top" : "bottom";
  return {
    summary: `It ends at a gain of ${significant(model.gain)}.`,
    traces: [curve("Step response", x, values, colors.accent, { shape: "hv" })],
    layout: {
      shapes: [rule("y", model.gain, colors.muted, "gain", { textposition: "end", xanchor: "right", yanchor: side })],
      xaxis: axisTitled(unit ? `Time (${unit.name})` : "Tap", { range: [0, lagsShown(model) * lagLength] }),
      yaxis: axisTitled("y per unit step in u", { zeroline: true }),
    },
  };
}

export function frequencyFigure({ model }, colors) {
  const { frequency, magnitude, phase } = model.frequency_response;
  const onLogAxis = (values) => values.filter((_, index) => frequency[index] > 0);
  const x = onLogAxis(frequency);
  const gains = onLogAxis(magnitude).map((ratio) => (ratio > 0 ? 20 * Math.log10(ratio) : null));
  const degrees = onLogAxis(phase).map((radians) => (radians * 180) / Math.PI);
  const peak = frequency[magnitude.indexOf(Math.max(...magnitude))];
  return {
    summary: `The magnitude peaks at ${significant(peak)} ${frequencyUnit(model)}.`,
    traces: [curve("dB", x, gains, colors.accent), curve("degrees", x, degrees, colors.accent, {}, { yaxis: "y2" })],
    layout: {
      hoversubplots: "axis",
      xaxis: axisTitled(`Frequency (${frequencyUnit(model)})`, {
        type: "log",
        anchor: "y2",
        dtick: 1,
        hoverformat: ".4~g",
      }),
      yaxis: axisTitled("Magnitude (dB)", { domain: [0.46, 1] }),
      yaxis2: axisTitled("Phase (°)", { domain: [0, 0.38] }),
    },
  };
}

export function windowFigure({ status, history }, colors) {
  const steps = (name, values, color) => curve(name, history.sample, values, color, { shape: "hv" });
  return {
    summary: `d* is ${history.d.at(-1)} and m* is ${history.m.at(-1)} at sample ${count(history.sample.at(-1))}.`,
    traces: [steps("d* (first tap)", history.d, colors.accent), steps("m* (length)", history.m, colors.second)],
    layout: {
      showlegend: true,
      shapes: convergenceRules(status, colors),
      xaxis: axisTitled("Sample", { tickformat: ",d" }),
      yaxis: axisTitled("Tap", { rangemode: "tozero" }),
    },
  };
}

export function snrFigure({ status, history }, colors) {
  const target = targetDb(status.config);
  const known = history.snr_db.filter((value) => value !== null);
  // An SNR far below zero at the start would flatten the part that matters.
  const floor = Math.min(LOWEST_SNR_SHOWN, known.at(-1));
  const range = [Math.max(floor, Math.min(target, ...known)) - 2, Math.max(target, ...known) + 3];
  const label = { textposition: "start", xanchor: "left", yanchor: known[0] < target ? "bottom" : "top" };
  return {
    summary: `${decibels(known.at(-1))} against a target of ${decibels(target)}.`,
    traces: [curve("SNR", history.sample, history.snr_db, colors.accent)],
    layout: {
      shapes: [
        rule("y", target, colors.muted, `target ${decibels(target)}`, label),
        ...convergenceRules(status, colors),
      ],
      xaxis: axisTitled("Sample", { tickformat: ",d" }),
      yaxis: axisTitled("SNR (dB)", { range }),
    },
  };
}
