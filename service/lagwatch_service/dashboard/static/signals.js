// Binding a session to two of the signals that the service has heard.

import { request, requestJson } from "./api.js";
import { ask, field, select, textInput } from "./dialog.js";
import { el } from "./dom.js";
import { count, significant } from "./format.js";
import { nameField, settingsFields } from "./forms.js";

const MOST_OFFERED = 300;
const SEARCH_DELAY_MS = 250;
const BETWEEN = [
  ["interpolate", "Interpolate: a measurement"],
  ["hold", "Hold: sent only on change"],
];

/** Two lists of the signals heard, which a search narrows. What is chosen stays on offer. */
class SignalPicker {
  u = select([]);
  y = select([]);
  #search = textInput({ type: "search", oninput: () => this.#searchSoon() });
  #remark = el("p", { className: "muted", role: "status" });
  #timer;
  node = el(
    "div",
    { className: "stack" },
    field("Search", this.#search),
    this.#remark,
    field("Input signal (u)", this.u, "Leave it out to watch y alone for oscillations."),
    field("Output signal (y)", this.y),
  );

  #searchSoon() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.fill(), SEARCH_DELAY_MS);
  }

  async fill(chosen = { u: this.u.value, y: this.y.value }) {
    const contains = this.#search.value;
    const query = { contains, limit: MOST_OFFERED };
    const { signals = [], next, message } = await requestJson("GET", "/../signals", { query }).catch((error) => error);
    if (contains !== this.#search.value) return;
    const offered = signals.map(({ signal, value }) => [
      signal,
      `${signal} = ${value === null ? "missing" : significant(value, 4)}`,
    ]);
    for (const role of ["u", "y"]) {
      const kept =
        chosen[role] && !signals.some(({ signal }) => signal === chosen[role]) ? [[chosen[role], chosen[role]]] : [];
      const choices = [["", role === "u" ? "None" : "Choose one"], ...kept, ...offered];
      this[role].replaceChildren(...select(choices, chosen[role] ?? "").children);
      this[role].value = chosen[role] ?? "";
    }
    const none = contains
      ? "No signal has that in its name."
      : "No signal has been heard. Send readings, or run lagwatch bridge.";
    const some = next ? `The first ${count(MOST_OFFERED)} signals are on offer. Search to find others.` : "";
    this.#remark.textContent = message ?? (signals.length ? some : none);
  }
}

/** Binds the session whose status is given, or else a new one. */
export async function bindSignals(status, done) {
  const bound = status && (await requestJson("GET", `/${status.id}/signals`).catch(() => null));
  const picker = new SignalPicker();
  const [name, settings] = [nameField(), settingsFields({ decimate: "auto" })];
  const between = select(BETWEEN, bound?.between);
  const unbind = bound && el("input", { type: "checkbox" });
  await picker.fill(bound ?? {});

  async function submit() {
    const id = status?.id ?? name.read();
    if (unbind?.checked) return request("DELETE", `/${id}/signals`).then(() => done(id));
    const [u, y] = [picker.u.value || null, picker.y.value];
    if (!y) throw new Error("Choose the output signal.");
    if (!status) {
      const config = { ...(u ? {} : { oscillations: {} }), ...settings.read() };
      if (!config.sample_period)
        throw new Error("Give sample_period: the seconds between samples, about as often as y comes.");
      await request("PUT", `/${id}`, { json: config });
    }
    await request("PUT", `/${id}/signals`, { json: { ...bound, u, y, between: between.value } });
    done(id);
  }
  ask({
    title: status ? `Signals of ${status.id}` : "New session from signals",
    body: [
      picker.node,
      field("Between y's readings", between),
      unbind && el("label", { className: "choice" }, unbind, "Unbind, and take paired samples again"),
      ...(status ? [] : [name.node, settings.node]),
    ],
    action: status ? "Save" : "Create",
    submit,
  });
}
