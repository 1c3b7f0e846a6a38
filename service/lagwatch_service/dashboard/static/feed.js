// One session, followed live: statuses and events over its WebSocket, the models and history by throttled requests.

import { Problem, openStream, requestJson } from "./api.js";
import { isAlone } from "./wording.js";

const SESSION_GONE = 4404;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 4000;
const SILENCE_MS = 15_000;
const MODEL_INTERVAL_MS = 1000;
const MODEL_REST = 4; // times as long as the last model took, so that a viewer can't keep the service busy
const PROCESS_INTERVAL_MS = 3000;
const PROCESS_REST = 10; // likewise: a fit reads every retained sample
const EVENTS_KEPT = 200;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const nothingKnown = () => ({
  status: null,
  model: null,
  history: null,
  view: null,
  stretch: null,
  spectrum: null,
  signal: null,
  events: [],
});

export class Feed {
  /** "connecting", "live", "absent" or "lost". */
  link = "connecting";
  /** Why the session, or its model, can't be read. */
  problem = null;
  data = nothingKnown();
  #onChange;
  #socket = null;
  #cursor = null;
  #stopped = false;
  #modelIsStale = false;
  #fetchingModel = false;
  #epoch = 0; // rises whenever a model on its way would be another run's
  #plotIsStale = false;
  #fetchingPlot = false;
  #wake = () => [this.#refreshModel(), this.#refreshPlot()];

  constructor(id, onChange) {
    this.id = id;
    this.#onChange = onChange;
    document.addEventListener("visibilitychange", this.#wake);
    this.#follow();
  }

  /** Fits the process model to the samples `first` to `last`, with any `u_before`, or to all of them for null. */
  choose(stretch) {
    if (JSON.stringify(stretch) === JSON.stringify(this.data.stretch)) return;
    this.data.stretch = stretch;
    if (this.data.status?.samples) this.#fetchPlot();
  }

  stop() {
    this.#stopped = true;
    document.removeEventListener("visibilitychange", this.#wake);
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.close();
  }

  /** Asks for the status before each connection, because a socket that fails to open doesn't say why. */
  async #follow() {
    let delay = FIRST_RETRY_MS;
    while (!this.#stopped) {
      let gone;
      try {
        this.#takeStatus(await requestJson("GET", `/${this.id}`));
        if (this.#stopped) return;
        gone = (await this.#listen()) === SESSION_GONE;
        this.problem = null;
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        gone = error.status === 404;
        this.problem = gone ? null : error;
      }
      delay = this.link === "live" ? FIRST_RETRY_MS : Math.min(1.5 * delay, LAST_RETRY_MS);
      this.link = gone ? "absent" : "lost";
      if (gone) this.#forget();
      this.#changed();
      await sleep(delay);
    }
  }

  /** Takes messages until the socket ends, and resolves to its close code. Throws the problem that ended it, if any. */
  #listen() {
    return new Promise((resolve, reject) => {
      const socket = (this.#socket = openStream(this.id, this.#cursor));
      let heard = false;
      const end = (code) => {
        clearInterval(watchdog);
        socket.onmessage = null;
        socket.close();
        resolve(code);
      };
      // A socket can die in silence, as when a phone sleeps. It has, if the session moves on without a word from it.
      const watchdog = setInterval(async () => {
        const silent = !heard;
        heard = false;
        if (!silent) return;
        const status = await requestJson("GET", `/${this.id}`).catch(() => null);
        if (!heard && status?.updated_at !== this.data.status?.updated_at) end();
      }, SILENCE_MS);
      socket.onopen = () => this.#stopped && end();
      socket.onclose = ({ code }) => end(code);
      socket.onmessage = ({ data }) => {
        const message = JSON.parse(data);
        if (message.type === "error") {
          reject(new Problem(message.problem.status, message.problem));
          return end();
        }
        heard = true;
        if (this.link !== "live") [this.link, this.problem] = ["live", null];
        this.#take(message);
      };
    });
  }

  #take(message) {
    if (message.type === "status") return this.#takeStatus(message.status);
    // After a gap the service sends every event that it still has, which may include ones that we hold.
    const earlier = message.type === "gap" ? [] : this.data.events;
    this.data.events = [...earlier, message].slice(-EVENTS_KEPT);
    this.#cursor = message.id ?? null;
    this.#changed();
  }

  #takeStatus(status) {
    const before = this.data.status;
    if (status.run !== before?.run || status.samples < before.samples || !status.estimate) this.#dropModel();
    this.data.status = status;
    this.#modelIsStale ||= status.rows !== before?.rows || status.state !== before.state;
    if (status.samples < before?.samples) Object.assign(this.data, { view: null, spectrum: null, signal: null });
    this.#plotIsStale ||=
      status.run !== before?.run || (status.samples !== before.samples && !(before.samples >= this.data.stretch?.last));
    this.#plotIsStale ||= JSON.stringify(status.oscillations) !== JSON.stringify(before?.oscillations);
    this.#changed();
    this.#wake();
  }

  async #refreshPlot() {
    if (this.#fetchingPlot) return;
    this.#fetchingPlot = true;
    while (this.#plotIsStale && this.data.status?.samples && !this.#stopped && !document.hidden) {
      const began = performance.now();
      await this.#fetchPlot();
      await sleep(Math.max(PROCESS_INTERVAL_MS, PROCESS_REST * Math.min(performance.now() - began, 3000)));
    }
    this.#fetchingPlot = false;
  }

  async #fetchPlot() {
    const { data } = this;
    const { stretch } = data;
    this.#plotIsStale = false;
    try {
      if (data.status.oscillations) {
        data.spectrum = await requestJson("GET", `/${this.id}/spectrum`);
        data.signal = await requestJson("GET", `/${this.id}/spectrum/signal`);
      }
      const view = isAlone(data.status) ? null : await requestJson("GET", `/${this.id}/view`, { query: stretch ?? {} });
      if (stretch === data.stretch) data.view = view;
    } catch (error) {
      // A stretch in the address may be wrong. Whatever else is, the socket or the model's request says it.
      if (error.status === 422) data.view = { process: null, refusal: error.message };
      else this.#plotIsStale = true;
    }
    this.#changed();
  }

  async #refreshModel() {
    if (this.#fetchingModel) return;
    this.#fetchingModel = true;
    while (this.#modelIsStale && this.data.status?.estimate && !this.#stopped && !document.hidden) {
      const began = performance.now();
      await this.#fetchModel();
      await sleep(Math.max(MODEL_INTERVAL_MS, MODEL_REST * Math.min(performance.now() - began, 5000)));
    }
    this.#fetchingModel = false;
  }

  async #fetchModel() {
    const epoch = this.#epoch;
    this.#modelIsStale = false;
    try {
      const [model, history] = await Promise.all(
        ["model", "history"].map((part) => requestJson("GET", `/${this.id}/${part}`)),
      );
      if (epoch === this.#epoch) Object.assign(this.data, { model, history });
      this.problem = null;
    } catch (error) {
      // With 404 and 409 a deletion or a new run came first, and the socket is about to say so.
      if (![404, 409].includes(error.status)) this.problem = error;
      this.#modelIsStale = true;
    }
    this.#changed();
  }

  #dropModel() {
    this.#epoch += 1;
    this.#modelIsStale = true;
    Object.assign(this.data, { model: null, history: null });
  }

  #forget() {
    this.#dropModel();
    this.data = { ...nothingKnown(), stretch: this.data.stretch };
    this.#cursor = null;
  }

  #changed() {
    if (!this.#stopped) this.#onChange();
  }
}
