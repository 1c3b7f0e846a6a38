// The charts: one look for all of them, in the page's colours, redrawn as data, size or theme change.

import { el } from "./dom.js";

const COLOR_NAMES = [
  "text",
  "muted",
  "line",
  "grid",
  "card",
  "accent",
  "second",
  "band",
  "shade",
  "good",
  "warn",
  "bad",
];

// Plotly is large, so the dashboard starts without waiting for it.
const plotlyLoaded = new Promise((resolve) => (window.Plotly ? resolve() : addEventListener("load", resolve)));

function pageColors() {
  const style = getComputedStyle(document.documentElement);
  return Object.fromEntries(COLOR_NAMES.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]));
}

function styled(layout, colors) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: colors.muted };
  const touch = matchMedia("(pointer: coarse)").matches;
  const axis = {
    gridcolor: colors.grid,
    linecolor: colors.line,
    zerolinecolor: colors.line,
    showline: true,
    zeroline: false,
    automargin: true,
    exponentformat: "e",
    fixedrange: touch,
  };
  const axes = Object.keys(layout).filter((key) => /^[xy]axis/.test(key));
  return {
    font,
    paper_bgcolor: colors.card,
    plot_bgcolor: colors.card,
    margin: { l: 56, r: 10, t: layout.showlegend ? 26 : 12, b: 42 },
    showlegend: false,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1.09, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x",
    hoverlabel: { bgcolor: colors.card, bordercolor: colors.line, font: { ...font, color: colors.text } },
    // A finger on a chart scrolls the page.
    dragmode: touch ? false : "zoom",
    ...layout,
    ...Object.fromEntries(axes.map((key) => [key, { ...axis, ...layout[key] }])),
  };
}

export class Charts {
  node = el("div", { className: "charts" });
  #data = null;
  #charts;
  #onSelect;

  /**
   * Each chart has a `name`, a `title`, a `figure(data, colors)`, and perhaps a test `shown(data)`.
   * `onSelect(first, last)` gets the samples that the user has dragged over.
   */
  constructor(charts, onSelect = null) {
    this.#onSelect = onSelect;
    this.#charts = charts.map((chart) => {
      const plot = el("div", { className: "plot", role: "img" });
      const card = el(
        "section",
        { className: `card chart-${chart.name}`, hidden: true },
        el("h2", {}, chart.title),
        plot,
      );
      return { ...chart, plot, card };
    });
    this.node.append(...this.#charts.map((chart) => chart.card));
    const redraw = () => this.#data && this.draw(this.#data);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
    matchMedia("print").addEventListener("change", redraw);
    let width = 0;
    new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width !== width) requestAnimationFrame(redraw);
      width = contentRect.width;
    }).observe(this.node);
    plotlyLoaded.then(redraw);
  }

  draw(data) {
    this.#data = data;
    for (const { card, shown } of this.#charts) card.hidden = Boolean(shown) && !shown(data);
    const colors = pageColors();
    for (const { plot, title, figure } of this.#charts) {
      if (!window.Plotly || !plot.clientWidth) continue;
      const { traces, layout, summary, toSample } = figure(data, colors);
      plot.setAttribute("aria-label", `${title}. ${summary}`);
      // The user's zoom is kept for as long as the run lasts. A chart that selects follows its data instead.
      const uirevision = this.#onSelect ? undefined : `${data.status.id}/${data.status.run}`;
      const frame = { width: plot.clientWidth, height: plot.clientHeight, uirevision };
      Plotly.react(plot, traces, { ...styled(layout, colors), ...frame }, { displayModeBar: false });
      if (!this.#onSelect) continue;
      plot.removeAllListeners("plotly_selected");
      plot.on("plotly_selected", (selection) => {
        const ends = selection?.range?.x;
        if (ends) this.#onSelect(...ends.map(toSample).sort((a, b) => a - b));
      });
    }
  }
}
