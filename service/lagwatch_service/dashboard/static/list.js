// The list of sessions, a page at a time, polled while the tab is in view.

import { requestJson } from "./api.js";
import { byId, el, rebuild, setText } from "./dom.js";
import { plural } from "./format.js";
import { describeState } from "./wording.js";

const PAGE_SIZE = 20;
const POLL_MS = 2000;

export class SessionList {
  /** This page's statuses, or null before the first reply. */
  sessions = null;
  /** Why the last request failed. */
  problem = null;
  #onChange;
  #cursors = []; // of the pages after the first, up to this one
  #next = null;
  #timer;
  #latestRequest = 0;

  constructor(onChange) {
    this.#onChange = onChange;
    byId("next-page").onclick = () => this.#turnTo([...this.#cursors, this.#next]);
    byId("previous-page").onclick = () => this.#turnTo(this.#cursors.slice(0, -1));
    document.addEventListener("visibilitychange", () => document.hidden || this.refresh());
    this.refresh();
  }

  async refresh() {
    clearTimeout(this.#timer);
    const number = ++this.#latestRequest;
    const query = { limit: PAGE_SIZE, cursor: this.#cursors.at(-1) };
    const reply = await requestJson("GET", "", { query }).catch((error) => error);
    if (number !== this.#latestRequest) return;
    this.problem = reply instanceof Error ? reply : null;
    if (!this.problem) [this.sessions, this.#next] = [reply.sessions, reply.next];
    if (this.problem?.status === 401) this.sessions = null;
    else if (!document.hidden) this.#timer = setTimeout(() => this.refresh(), POLL_MS);
    this.#onChange();
  }

  #turnTo(cursors) {
    if (cursors.includes(null)) return;
    [this.#cursors, this.#next] = [cursors, null];
    this.refresh();
  }

  /** Marks the session `id`, and shows its `live` status and `state`, which are newer than the list's. */
  draw(id, live, state) {
    const sessions = (this.sessions ?? []).map((status) => (status.id === live?.id ? live : status));
    const list = byId("session-list");
    const ids = sessions.map((status) => status.id);
    rebuild(list, ids, () =>
      ids.map((name) => el("li", {}, el("a", { href: `#${name}` }, el("strong", {}, name), el("span")))),
    );
    list.querySelectorAll("a").forEach((link, index) => {
      const { label, tone } = (ids[index] === id && state) || describeState(sessions[index]);
      link.ariaCurrent = ids[index] === id ? "page" : null;
      link.lastChild.className = `dot ${tone}`;
      setText(link.lastChild, `${label} · ${plural(sessions[index].samples, "sample")}`);
    });
    byId("no-sessions").hidden = this.sessions?.length !== 0 || this.#cursors.length > 0;
    byId("pager").hidden = !this.#cursors.length && !this.#next;
    byId("previous-page").disabled = !this.#cursors.length;
    byId("next-page").disabled = !this.#next;
  }
}
