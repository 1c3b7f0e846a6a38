// Saving a session's model and samples. They are fetched, not linked, because a link can't carry the token.

import { request, requestJson } from "./api.js";
import { el } from "./dom.js";

function save(name, blob) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Saves the `process` model if that is the one that answers, and otherwise the taps' model. */
export async function downloadModel(id, process) {
  if (process) save(`${id}-process.json`, new Blob([JSON.stringify(process)], { type: "application/json" }));
  else save(`${id}-model.json`, await request("GET", `/${id}/model`));
}

export async function downloadSamples(id) {
  save(`${id}-samples.csv`, await request("GET", `/${id}/samples`));
}

export async function downloadTaps(id) {
  const { taps, std, smooth, lag_seconds: period } = await requestJson("GET", `/${id}/model`);
  const seconds = (lag) => (period === null ? "" : Number((lag * period).toPrecision(15)));
  const rows = taps.map((tap, lag) => [lag, seconds(lag), tap, std[lag], smooth.taps[lag], smooth.std[lag]].join(","));
  const lines = ["lag,seconds,tap,std,smooth_tap,smooth_std", ...rows, ""];
  save(`${id}-taps.csv`, new Blob([lines.join("\n")], { type: "text/csv" }));
}
