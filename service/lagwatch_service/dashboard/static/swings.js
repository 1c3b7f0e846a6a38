// A watched signal over time, with a shade wherever an alarm stood.

import { axisTitled, curve, rule } from "./figures.js";
import { plural, significant, timeUnit } from "./format.js";

const ALARM_NAMES = { forced: "forced", poor_damping: "poor damping", large_swing: "large swing" };
const MOST_LABELS = 6;

/** Each alarm's first and last sample. One that was raised before the oldest event that is kept begins at 1. */
function alarmSpans(events, standing, samples) {
  const keyOf = ({ kind, frequency_hz: hertz }) => `${kind} ${hertz}`;
  const raised = new Map();
  const spans = [];
  const close = (alarm, last) => spans.push({ ...alarm, first: raised.get(keyOf(alarm)) ?? 1, last });
  for (const event of events.slice(events.findLastIndex(({ type }) => type === "reset") + 1)) {
    if (event.type === "alarm") raised.set(keyOf(event), event.sample);
    if (event.type === "all_clear") close(event, event.sample);
  }
  for (const alarm of standing) close(alarm, samples);
  return spans;
}

/** How sample numbers lie along the axis: on the clock where `start` is known, and else from the first sample. */
export function timeAxis(start, period, samples) {
  if (start === null) {
    const unit = timeUnit(samples * period);
    return {
      place: (sample) => ((sample - 1) * period) / unit.length,
      axis: axisTitled(`Time since the first sample (${unit.name})`),
    };
  }
  return {
    place: (sample) => new Date(1000 * (start + (sample - 1) * period)).toISOString().slice(0, -1),
    axis: axisTitled("Time (UTC)", { type: "date" }),
  };
}

export function signalFigure({ signal, period, events, oscillations }, colors) {
  const [first, last] = [signal.sample[0] ?? 1, signal.sample.at(-1) ?? 1];
  const { place, axis } = timeAxis(signal.start, period, last);
  const spans = alarmSpans(events, oscillations.alarms, last).filter((span) => span.last >= first);
  const shades = spans.map((span) => ({
    type: "rect",
    layer: "below",
    fillcolor: colors.bad,
    opacity: 0.12,
    line: { width: 0 },
    x0: place(Math.max(span.first, first)),
    x1: place(span.last),
    yref: "paper",
    y0: 0,
    y1: 1,
  }));
  const mark = (sample, color, text, yanchor) =>
    rule("x", place(sample), color, text, { textposition: yanchor === "top" ? "end" : "start", xanchor: "right", yanchor });
  const starts = spans
    .filter((span) => span.first >= first)
    .slice(-MOST_LABELS)
    .map((span) => mark(span.first, colors.bad, `${ALARM_NAMES[span.kind]}, ${significant(span.frequency_hz)} Hz`, "top"));
  const trips = (oscillations.ringdowns ?? [])
    .filter(({ sample }) => sample >= first)
    .map(({ sample }) => mark(sample, colors.muted, "ringdown", "bottom"));
  return {
    traces: [curve("y", signal.sample.map(place), signal.y, colors.accent, { width: 1 }, { yhoverformat: ".7~g" })],
    layout: { xaxis: axis, yaxis: axisTitled("y"), shapes: [...shades, ...starts, ...trips] },
    summary: `${plural(spans.length, "alarm")} marked.`,
  };
}
