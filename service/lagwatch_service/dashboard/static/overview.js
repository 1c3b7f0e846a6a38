// The overview: how many sessions need a look and why, and then all of them, the most urgent first.

import { requestJson } from "./api.js";
import { byId, el, rebuild, setText } from "./dom.js";
import { age, count, plural, significant } from "./format.js";
import { answerOf, describeState, healthOf } from "./wording.js";

const PAGE_SIZE = 100;
const POLL_MS = 3000;
const REST = 5; // times as long as the last answer took, since each reads every session
const SEARCH_DELAY_MS = 250;
const SAME_FREQUENCY = 0.08; // a share, as for one mode from fit to fit
const SAME_TIME_MS = 600_000; // meters raise one event's alarms some minutes apart
const TILES = [
  ["", "All sessions", "idle", ({ sessions }) => sessions],
  ["attention=alarm", "In alarm", "bad", ({ alarms }) => alarms],
  ["attention=silent", "Silent", "warn", ({ silent }) => silent],
  ["attention=changed", "Changed", "warn", ({ attention }) => attention.changed],
  ["attention=health", "Unhealthy", "warn", ({ attention }) => attention.health],
  ["attention=blocked", "Blocked", "warn", ({ attention }) => attention.blocked],
  ["state=converged", "Converged", "good", ({ states }) => states.converged],
];

export class Overview {
  #filter = null; // null while the overview is out of view
  #cursors = [];
  #page = null;
  #summary = null;
  #raised = new Map(); // for each session in alarm: its alarms, and when the latest was raised
  #timer;
  #latestRequest = 0;

  /** `go(filter)` puts a filter in the address. */
  constructor(go) {
    let typing;
    byId("search").oninput = ({ target }) => {
      clearTimeout(typing);
      typing = setTimeout(() => go({ ...this.#filter, contains: target.value.trim() }), SEARCH_DELAY_MS);
    };
    byId("overview-next").onclick = () => this.#page.next && this.#turnTo([...this.#cursors, this.#page.next]);
    byId("overview-previous").onclick = () => this.#turnTo(this.#cursors.slice(0, -1));
    document.addEventListener("visibilitychange", () => document.hidden || this.refresh());
  }

  /** Shows the sessions that pass a filter of `attention`, `state`, `warning` and `contains`, or stops for null. */
  follow(filter) {
    if (JSON.stringify(filter) === JSON.stringify(this.#filter)) return;
    this.#filter = filter;
    if (filter && document.activeElement !== byId("search")) byId("search").value = filter.contains ?? "";
    this.#turnTo([]);
  }

  #turnTo(cursors) {
    this.#cursors = cursors;
    if (this.#page) this.#page.next = null;
    this.refresh();
  }

  async refresh() {
    clearTimeout(this.#timer);
    const [number, began] = [++this.#latestRequest, performance.now()];
    if (!this.#filter) return;
    const query = { ...this.#filter, sort: "attention", limit: PAGE_SIZE, cursor: this.#cursors.at(-1) };
    try {
      const [page, summary] = await Promise.all([requestJson("GET", "", { query }), requestJson("GET", "/../summary")]);
      await Promise.all(page.sessions.map((status) => this.#learnWhenRaised(status)));
      if (number !== this.#latestRequest) return;
      [this.#page, this.#summary] = [page, summary];
      this.#draw();
    } catch (problem) {
      if (number !== this.#latestRequest) return;
      // The list of sessions reports an outage. What is drawn stays, and grows old.
      if (problem.status === 422) setText(byId("overview-count"), problem.message);
      else if (this.#page) this.#draw();
    }
    const pause = Math.max(POLL_MS, REST * Math.min(performance.now() - began, POLL_MS));
    if (!document.hidden) this.#timer = setTimeout(() => this.refresh(), pause);
  }

  async #learnWhenRaised({ id, oscillations }) {
    const key = oscillations?.alarms.map(({ kind, frequency_hz: hertz }) => `${kind} ${hertz}`).join();
    if (!key) return this.#raised.delete(id);
    if (this.#raised.get(id)?.key === key) return;
    const { events } = await requestJson("GET", `/${id}/events`).catch(() => ({ events: [] }));
    const lowest = lowestHertz({ oscillations });
    const event = events.findLast(({ type, frequency_hz: hertz }) => type === "alarm" && hertz === lowest);
    this.#raised.set(id, { key, at: event ? Date.parse(event.time) : null });
  }

  #draw() {
    const { sessions, next, total } = this.#page;
    const { contains, ...chosen } = this.#filter;
    const tiles = TILES.map(([query, name, tone, read]) => [query, name, tone, read(this.#summary)]);
    const current = String(new URLSearchParams(chosen));
    rebuild(byId("counts"), [tiles, current], () => tiles.map((tile) => countTile(...tile, current)));
    setText(
      byId("overview-count"),
      total ? `${plural(total, "session")}, the most urgent first` : "No session matches.",
    );

    const lines = grouped(sessions, this.#raised);
    const body = byId("overview-rows");
    const outline = lines.map((line) => line.id ?? line);
    rebuild(body, outline, () => lines.map((line) => (line.id ? sessionRow(line.id) : groupRow(line))));
    lines.forEach((line, index) => line.id && fillRow(body.children[index], line));
    byId("overview-pager").hidden = !this.#cursors.length && !next;
    byId("overview-previous").disabled = !this.#cursors.length;
    byId("overview-next").disabled = !next;
  }
}

const lowestHertz = ({ oscillations }) => Math.min(...oscillations.alarms.map(({ frequency_hz: hertz }) => hertz));

/** The statuses in order, with a heading before each group of alarms at one frequency and time. */
function grouped(sessions, raised) {
  const groups = [];
  for (const status of sessions.filter(({ id }) => raised.has(id))) {
    const [hertz, { at }] = [lowestHertz(status), raised.get(status.id)];
    const fits = (group) =>
      Math.abs(hertz - group.hertz) <= SAME_FREQUENCY * hertz && Math.abs(at - group.at) <= SAME_TIME_MS;
    if (!groups.some(fits)) groups.push({ hertz, at, members: [] });
    groups.find(fits).members.push(status);
  }
  const heading = ({ hertz, at, members }) =>
    `${plural(members.length, "signal")} in alarm at ${significant(hertz, 2)} Hz` +
    (at ? `, since ${new Date(at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" })}` : "");
  const others = sessions.filter(({ id }) => !raised.has(id));
  const rest = groups.length && others.length ? ["Other sessions", ...others] : others;
  return [...groups.flatMap((group) => [heading(group), ...group.members]), ...rest];
}

function countTile(query, name, tone, number, current) {
  const className = `tile ${number ? tone : "idle"}`;
  const ariaCurrent = query === current ? "true" : null;
  return el(
    "a",
    { className, ariaCurrent, href: `#/overview${query && "?"}${query}` },
    el("strong", {}, count(number)),
    name,
  );
}

const groupRow = (text) => el("tr", { className: "group" }, el("th", { colSpan: 5, scope: "colgroup" }, text));

function sessionRow(id) {
  const cells = ["state", "answer", "health", "age"].map((name) => el("td", { className: `of-${name}` }, el("span")));
  return el("tr", {}, el("th", { scope: "row" }, el("a", { href: `#${id}` }, id)), cells);
}

function fillRow(row, status) {
  const [state, answer, health, since] = row.querySelectorAll("span");
  const { label, tone } = describeState(status);
  const latest = Date.parse(status.measured_at ?? status.updated_at);
  state.className = `dot ${tone}`;
  setText(state, label);
  setText(answer, (answer.title = answerOf(status)));
  setText(health, healthOf(status));
  setText(since, status.from_file ? "File" : status.samples ? age(Date.now() - latest) : "No data");
}
