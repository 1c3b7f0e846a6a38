// Binding a session to some of the signals that the service has heard.

import { request, requestJson } from "./api.js";
import { ask, field, select, textInput } from "./dialog.js";
import { el } from "./dom.js";
import { count, significant } from "./format.js";
import { NEW_SESSION, nameField, settingsFields } from "./forms.js";

const MOST_OFFERED = 300;
const SEARCH_DELAY_MS = 250;
const BETWEEN = [
  ["interpolate", "Interpolate: a measurement"],
  ["hold", "Hold: sent only on change"],
];

const ROLES = ["u", "y", "setpoint", "manual"];

/** For each role, a list of the signals heard, which a search narrows. What is chosen stays on offer. */
class SignalPicker {
  u = select([]);
  y = select([]);
  setpoint = select([]);
  manual = select([]);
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
    field("Setpoint signal", this.setpoint, "With it, a loop under control shows its plant sooner."),
    field("Mode signal", this.manual, "1 while the loop is in manual."),
  );

  #searchSoon() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.fill(), SEARCH_DELAY_MS);
  }

  async fill(chosen = Object.fromEntries(ROLES.map((role) => [role, this[role].value]))) {
    const contains = this.#search.value;
    const query = { contains, limit: MOST_OFFERED };
    const { signals = [], next, message } = await requestJson("GET", "/../signals", { query }).catch((error) => error);
    if (contains !== this.#search.value) return;
    const offered = signals.map(({ signal, value }) => [
      signal,
      `${signal} = ${value === null ? "missing" : significant(value, 4)}`,
    ]);
    for (const role of ROLES) {
      const kept =
        chosen[role] && !signals.some(({ signal }) => signal === chosen[role]) ? [[chosen[role], chosen[role]]] : [];
      const choices = [["", role === "y" ? "Choose one" : "None"], ...kept, ...offered];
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
  const [name, settings] = [nameField(), settingsFields(NEW_SESSION)];
  const between = select(BETWEEN, bound?.between);
  const unbind = bound && el("input", { type: "checkbox" });
  await picker.fill(bound ?? {});

  async function submit() {
    const id = status?.id ?? name.read();
    if (unbind?.checked) return request("DELETE", `/${id}/signals`).then(() => done(id));
    const [u, y, setpoint, manual] = ROLES.map((role) => picker[role].value || null);
    if (!y) throw new Error("Choose the output signal.");
    if (!status) {
      const config = { ...(u ? {} : { oscillations: {} }), ...settings.read() };
      if (!u) delete config.method; // there is no plant to model
      if (!config.sample_period)
        throw new Error("Give sample_period: the seconds between samples, about as often as y comes.");
      await request("PUT", `/${id}`, { json: config });
    }
    const roles = { u, y, setpoint, manual };
    // What was said of how a signal is sent goes with the signal.
    const sent = Object.fromEntries(Object.entries(bound?.sent ?? {}).filter(([role]) => roles[role] === bound[role]));
    await request("PUT", `/${id}/signals`, { json: { ...bound, ...roles, sent, between: between.value } });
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
