// The charts of the process model, as plotly traces and layout.

import { axisTitled, curve, rule } from "./figures.js";
import { count, significant, timeUnit } from "./format.js";

/** Stretches of samples as bands. The first of a kind stands for them in the legend. */
function bands(stretches, name, color, place) {
  return stretches.map(([first, last], index) => ({
    type: "rect",
    name,
    showlegend: index === 0,
    layer: "below",
    fillcolor: color,
    opacity: 0.25,
    line: { color, width: 1.5 },
    x0: place(first - 0.5),
    x1: place(last + 0.5),
    yref: "paper",
    y0: 0,
    y1: 1,
  }));
}

export function recordFigure({ status, plot, events, selects }, colors) {
  const { sample, u, y, response, gaps, set_aside: setAside } = plot.overlay;
  const period = status.config.sample_period;
  const unit = period && timeUnit(period * sample.at(-1));
  const scale = unit ? period / unit.length : 1;
  const place = (number) => (number - 1) * scale + (unit ? 0 : 1);
  const x = sample.map(place);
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
  const dash = plot.process.trusted ? "solid" : "dot";
  return {
    summary: `Samples ${count(sample[0])} to ${count(sample.at(-1))}. ${plot.process.summary}`,
    toSample: (value) => (value - place(1)) / scale + 1,
    traces: [
      curve("y", x, y, colors.accent, { width: 1.2 }),
      curve("Model", x, response, colors.second, { width: 2, dash }),
      curve("u", x, u, colors.muted, { width: 1.2, shape: "hv" }, { yaxis: "y2" }),
    ],
    layout: {
      showlegend: true,
      hoversubplots: "axis",
      ...(selects && { dragmode: "select", selectdirection: "h" }),
      shapes: [...bands(gaps, "Gap", colors.muted, place), ...bands(setAside, "Outlier", colors.bad, place), ...marks],
      xaxis: axisTitled(unit ? `Time (${unit.name})` : "Sample", {
        anchor: "y2",
        range: [x[0], x.at(-1)],
        fixedrange: false,
      }),
      yaxis: axisTitled("y", { domain: [0.32, 1] }),
      yaxis2: axisTitled("u", { domain: [0, 0.25] }),
    },
  };
}

/** The tuned loop's response to a step of the "setpoint" or of the "load". The axes hold still under the slider. */
export const loopFigure =
  (kind) =>
  ({ plot, response }, colors) => {
    const unit = plot.process.unit === "s" ? timeUnit(response.time.at(-1)) : { name: "samples", length: 1 };
    const all = plot.responses.flatMap((each) => each[kind]);
    const [low, high] = [Math.min(0, ...all), Math.max(0, ...all)];
    const margin = 0.05 * (high - low);
    return {
      summary: `y moves by ${significant(Math.max(...response[kind].map(Math.abs)))} at most.`,
      traces: [
        curve(
          "y",
          response.time.map((time) => time / unit.length),
          response[kind],
          colors.accent,
        ),
      ],
      layout: {
        shapes: [rule("y", kind === "setpoint" ? 1 : 0, colors.muted, "", {})],
        xaxis: axisTitled(`Time (${unit.name})`),
        yaxis: axisTitled("y", { range: [low - margin, high + margin] }),
      },
    };
  };
