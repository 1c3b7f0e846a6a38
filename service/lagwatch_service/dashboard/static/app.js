// The dashboard's entry point. The address's fragment names the session in view and its stretch, or the
// overview and its filter; `draw` shows what is known of it.

import { applySuggestion, createSession, deleteSession, enterToken, resetSession } from "./actions.js";
import { SESSION_ID, address, hasToken } from "./api.js";
import { byId, el, setText } from "./dom.js";
import { downloadModel, downloadSamples, downloadTaps } from "./download.js";
import { watchDrops, watchPicks } from "./drop.js";
import { Feed } from "./feed.js";
import { plural } from "./format.js";
import { SessionList } from "./list.js";
import { Overview } from "./overview.js";
import { oneRecording } from "./recording.js";
import { Results } from "./results.js";
import { bindSignals } from "./signals.js";
import { sendFile } from "./upload.js";
import { hasGrade, showsResponse, theAnswer } from "./wording.js";

const DRAW_INTERVAL_MS = 150;
const [START, OVERVIEW] = ["/start", "/overview"];
const STRETCH_KEYS = ["first", "last", "u_before"];
const FILTER_KEYS = ["attention", "state", "warning", "contains"];
const narrow = matchMedia("(max-width: 820px)");

let feed = null;
let drawTimer = null;
let justNavigated = false;
const list = new SessionList(drawSoon);
const results = new Results(
  byId("results"),
  (suggestion) => applySuggestion(feed.data.status, suggestion, afterChange),
  (stretch) => show(feed.id, { query: stretch }),
);
const overview = new Overview((filter) => show(OVERVIEW, { query: filter, replace: true }));

/** Statuses may come hundreds of times a second. */
function drawSoon() {
  drawTimer ??= setTimeout(draw, DRAW_INTERVAL_MS);
}

function draw() {
  clearTimeout(drawTimer);
  drawTimer = null;
  const status = feed?.data.status;
  const view = chooseView();
  for (const name of ["overview", "start", "locked", "absent", "session"]) byId(name).hidden = name !== view;
  document.querySelector("nav").hidden = view === "locked";
  drawConnection(view);
  byId("sessions").hidden = view === "overview";
  overview.follow(view === "overview" ? inAddress(FILTER_KEYS) : null);
  list.draw(feed?.id, status, status && theAnswer(feed.data).state);
  if (view === "start")
    setText(
      byId("start-commands"),
      `${curl("/plant", "-X PUT", '{"sample_period": 1, "method": "auto"}')}\n\n${postSamples("plant")}`,
    );
  if (view === "absent") setText(byId("absent-id"), feed.id);
  if (view === "session") drawSession(status);
}

function chooseView() {
  if (list.problem?.status === 401) return "locked";
  if (!feed && placeName() === START) return "start";
  if (!feed) return list.sessions && (list.sessions.length ? "overview" : "start");
  if (feed.link === "absent") return "absent";
  return feed.data.status || (feed.problem && !feed.problem.outage) ? "session" : null;
}

function drawConnection(view) {
  const problem = view === "locked" ? null : (list.problem ?? feed?.problem);
  let [label, tone] = feed?.link === "live" ? ["Live", "good"] : ["Connected", "good"];
  if (view === "locked") [label, tone] = ["No access", "idle"];
  else if (problem?.outage || (feed?.link === "lost" && !problem)) [label, tone] = ["Reconnecting", "warn"];
  else if (!view) [label, tone] = ["Connecting", "idle"];
  byId("connection").className = `dot ${tone}`;
  setText(byId("connection"), label);
  byId("outage").hidden = !problem;
  const advice = problem?.outage ? " What is shown may be out of date. This page reconnects by itself." : "";
  setText(byId("outage"), problem ? problem.message + advice : "");
}

/** With no status the session can't be read, and all that is left to do is to delete it. */
function drawSession(status) {
  setText(byId("session-id"), feed.id);
  byId("results").hidden = byId("add-file").disabled = byId("reset").disabled = byId("signals").disabled = !status;
  byId("first-samples").hidden = status?.samples !== 0;
  byId("download-taps").disabled = !status || !showsResponse(status);
  byId("download-model").disabled =
    !answeringProcess() && (!status || theAnswer(feed.data).leader !== "taps" || !status.estimate);
  if (status?.samples === 0) setText(byId("session-commands"), postSamples(feed.id));
  if (status) results.show(feed.data);
  // A keyboard or a screen reader carries on from the session, not from the list.
  if (justNavigated) byId("session-id").focus();
  justNavigated = false;
}

function answeringProcess() {
  const { leader, process } = feed.data.status ? theAnswer(feed.data) : {};
  return leader === "process" && hasGrade(process) ? process : null;
}

function curl(path, flags, body) {
  const url = address(path).href.replaceAll("'", "%27");
  const token = hasToken() ? '-H "Authorization: Bearer $LAGWATCH_TOKEN"' : "";
  return `${["curl", flags, token].filter(Boolean).join(" ")} '${url}' \\\n  -d '${body}'`;
}

const postSamples = (id) => curl(`/${id}/samples`, "", '{"u": [1, -1, 1], "y": [0.0, 0.4, -0.2]}');

const placeName = () => location.hash.slice(1).split("?")[0];

/** Those of some keys that the address gives a value. */
function inAddress(keys) {
  const query = new URLSearchParams(location.hash.split("?")[1]);
  return Object.fromEntries(keys.filter((key) => query.get(key)).map((key) => [key, query.get(key)]));
}

/** Follows the session that the address names. */
function route({ afresh = false } = {}) {
  const name = placeName();
  const id = SESSION_ID.test(name) ? name : undefined;
  if (id !== feed?.id) byId("message").replaceChildren();
  if (id !== feed?.id || afresh) {
    feed?.stop();
    feed = id ? new Feed(id, drawSoon) : null;
  }
  const stretch = Object.entries(inAddress(STRETCH_KEYS)).filter(([, value]) => Number.isFinite(Number(value)));
  feed?.choose(stretch.length ? Object.fromEntries(stretch) : null);
  document.title = id ? `${id} · Lagwatch` : "Lagwatch";
  byId("sessions").open = !narrow.matches;
  draw();
}

function show(name, { query = null, replace = false } = {}) {
  const given = String(new URLSearchParams(Object.entries(query ?? {}).filter(([, value]) => value !== "")));
  const hash = `#${name}${given && "?"}${given}`;
  history[replace || location.hash === hash ? "replaceState" : "pushState"](null, "", hash);
  route({ afresh: feed?.link === "absent" });
}

function say(tone, text, details = [], offer = null) {
  const dismiss = el("button", { type: "button", onclick: () => byId("message").replaceChildren() }, "Dismiss");
  const lines = details.map((line) => el("p", { className: "muted" }, line));
  byId("message").replaceChildren(
    el(
      "div",
      { className: `notice ${tone}` },
      el("div", {}, el("p", {}, text), lines),
      el("div", { className: "buttons" }, offer, dismiss),
    ),
  );
}

/** After the user changed something: goes to `name`, if given, and brings the list up to date. */
function afterChange(name) {
  byId("message").replaceChildren();
  if (name) show(name);
  list.refresh();
  overview.refresh();
}

/** A file goes where the user asked. One that is only dropped goes to the session in view, if that is still empty. */
function takeFiles(files, destination) {
  if (document.querySelector("dialog") || !files.length) return;
  const target = destination === "new" ? null : feed?.data.status;
  oneRecording(files).then(
    (file) => read(file, { target, unsure: !destination && target?.samples > 0 }),
    (error) => say("bad", error.message),
  );
}

function read(file, how) {
  sendFile(file, how, ({ status, accepted, duplicates, late, notes }) => {
    afterChange(status.id);
    const skipped = duplicates + late;
    const repeats = skipped ? [`Skipped ${plural(skipped, "sample")} that came twice or too late.`] : [];
    const again = el("button", { type: "button", onclick: () => read(file, { review: true }) }, "Choose other columns");
    say("", `Took ${plural(accepted, "sample")} from ${file.name}.`, [...repeats, ...notes], again);
  });
}

function askForToken() {
  enterToken(async () => {
    await list.refresh();
    route({ afresh: true });
  });
}

function wireButtons() {
  const pick = watchPicks(takeFiles);
  const download = (save) => () => save(feed.id, answeringProcess()).catch((problem) => say("bad", problem.message));
  const actions = {
    "open-file": () => pick("new"),
    "add-file": () => pick("current"),
    create: () => createSession(({ id }) => afterChange(id)),
    "from-signals": () => bindSignals(null, afterChange),
    signals: () => bindSignals(feed.data.status, afterChange),
    token: askForToken,
    reset: () => resetSession(feed.data.status, afterChange),
    delete: () => deleteSession(feed.id, () => afterChange(START)),
    "download-model": download(downloadModel),
    "download-taps": download(downloadTaps),
    "download-samples": download(downloadSamples),
  };
  for (const button of document.querySelectorAll("button")) {
    const action = actions[button.dataset.action ?? button.id];
    if (action) button.onclick = action;
  }
  const menu = byId("downloads");
  const closeMenu = () => {
    if (menu.contains(document.activeElement)) menu.firstElementChild.focus();
    menu.open = false;
  };
  addEventListener("click", ({ target }) => target !== menu.firstElementChild && closeMenu());
  addEventListener("keydown", ({ key }) => key === "Escape" && closeMenu());
}

wireButtons();
watchDrops(takeFiles);
addEventListener("hashchange", () => {
  justNavigated = true;
  route();
});
narrow.addEventListener("change", () => route());
route();
