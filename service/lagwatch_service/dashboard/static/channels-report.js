// The entry point of a report on many channels: the events, the channels by amplitude, and a plot of each.

import { Charts } from "./charts.js";
import { byId, el } from "./dom.js";
import { capitalised, count, significant } from "./format.js";
import { signalFigure } from "./swings.js";

const MOST_PLOTS = 40; // a browser slows with more
const { sentence, told, channels, notes } = JSON.parse(byId("data").textContent);
const section = (name, title, ...body) => el("section", { className: `card ${name}` }, el("h2", {}, title), ...body);
const bullets = (lines) =>
  el(
    "ul",
    {},
    lines.map((line) => el("li", {}, line)),
  );
const tableRow = (tag, ...cells) =>
  el(
    "tr",
    {},
    cells.map((text) => el(tag, {}, text)),
  );

const channelRows = channels.map(({ name, amplitude, frequency_hz: hertz, events }) =>
  tableRow(
    "td",
    name,
    ...[amplitude, hertz].map((figure) => (figure === null ? "–" : significant(figure))),
    count(events.filter(({ type }) => type === "alarm").length),
  ),
);
const heading = el("thead", {}, tableRow("th", "Channel", "Amplitude", "Frequency (Hz)", "Alarms"));
const plots = new Charts(
  channels.slice(0, MOST_PLOTS).map((channel) => ({
    name: "signal",
    title: channel.name,
    figure: (_, colors) => signalFigure(channel, colors),
  })),
);
const unplotted = channels.length > MOST_PLOTS ? [`Only the first ${MOST_PLOTS} channels are plotted.`] : [];

byId("results").classList.add("stack");
byId("results").append(
  el(
    "section",
    { className: "answer oscillations" },
    el("p", { className: `sentence ${told.length ? "alarming" : ""}` }, sentence),
    told.map((line) => el("p", {}, `${capitalised(line)}.`)),
  ),
  section("channels", "Channels by amplitude", el("table", {}, heading, el("tbody", {}, channelRows))),
  plots.node,
  section("notes", "How the file was read", bullets([...notes, ...unplotted])),
);
plots.draw({ status: {} });
