// A status and its events in plain words.

import {
  age,
  capitalised,
  chance,
  count,
  decibels,
  delayText,
  duration,
  plural,
  processTime,
  significant,
} from "./format.js";
import { targetDb, windowText } from "./format.js";

/** Whether a session watches y with no u, so that the taps have nothing to say. */
export const isAlone = ({ oscillations, rows, estimate }) => Boolean(oscillations) && rows === 0 && !estimate;

const [SILENT_SECONDS, SILENT_PERIODS] = [300, 10]; // as in the list of sessions
const ALARM_KINDS = {
  forced: "a forced oscillation",
  poor_damping: "a poorly damped mode",
  large_swing: "a large swing",
};

export function describeAlarm({ kind, frequency_hz: hertz, amplitude }) {
  const size = amplitude ? `, of amplitude ${significant(amplitude, 2)}` : "";
  return `${ALARM_KINDS[kind]} at ${significant(hertz)} Hz${size}`;
}

/** Whether y has stopped coming, so that the lack of an alarm says nothing. */
export function isSilent({ warnings, measured_at: latest, from_file: isFile, config }) {
  const patience = 1000 * Math.max(SILENT_SECONDS, SILENT_PERIODS * config.sample_period);
  const isOverdue = Boolean(latest) && !isFile && Date.now() - Date.parse(latest) > patience;
  return isOverdue || warnings.some(({ code }) => code === "signal_silent" || code === "samples_ignored");
}

const NOT_FED = { signal_silent: "Signal silent", samples_ignored: "Samples ignored" };
const ILL = { runaway: "Running away", at_limit: "At a limit", oscillating: "Oscillating" };
const OF_THE_SESSION = [...Object.keys({ ...NOT_FED, ...ILL }), "ambiguous_signal", "gaps_unseen", "band_cut"];
const CHANGE_MS = 7 * 86_400_000; // as in the list of sessions

export const hasGrade = (process) => Boolean(process) && process.grade !== "none";
/** Whether a warning concerns the signals or the loop, whichever model answers. */
export const isGeneral = ({ code }) => OF_THE_SESSION.includes(code);
export const suggestsMethod = ({ suggestion }) => Boolean(suggestion?.method);
const hasOwnProcess = (status) => "answer" in status;
const named = (names, { warnings }) => Object.keys(names).filter((name) => warnings.some(({ code }) => code === name));

/**
 * Which model leads, "process" or "taps"; the process model; and the state and the sentence that go with them.
 * `finished` is for a report, where no more samples will come.
 */
export function theAnswer({ status, view, stretch }, finished = false) {
  const isWhole = finished || Boolean(status.from_file);
  const isLive = hasOwnProcess(status) && !stretch && !(isWhole && view);
  const process = (isLive ? status.process : view?.process) ?? null;
  const leader = stretch || (finished && process?.trusted) ? "process" : leaderOf(status, process, isWhole);
  if (leader === "taps") {
    const sentence = status.state === "converged" && status.estimate ? tapsSentence(status) : "";
    return { leader, process, sentence, state: withTrouble(status, describeTaps(status, finished)) };
  }
  const sentence = isLive ? status.summary : (process?.summary ?? view?.refusal ?? "Fitting…");
  return { leader, process, sentence, state: withTrouble(status, describeProcess(status, process, isLive)) };
}

function leaderOf(status, process, isWhole) {
  if (isAlone(status)) return "taps";
  if (hasOwnProcess(status)) return status.answer ?? "process";
  if (status.state === "converged") return "taps";
  if (status.warnings.some(suggestsMethod)) return process ? "process" : "taps";
  const blocks = status.warnings.filter(({ blocking }) => blocking);
  const isHopeless = blocks.length > 0 && !blocks.some(({ suggestion }) => suggestion);
  return hasGrade(process) && (isWhole || isHopeless) ? "process" : "taps";
}

function tapsSentence({ estimate, gain }) {
  return `The delay is ${delayText(estimate.delay)}${gain === null ? "" : `, and the gain is ${significant(gain)}`}.`;
}

function describeProcess(status, process, isLive) {
  if (process?.trusted) return { label: process.gain === status.process?.gain ? "Converged" : "Trusted", tone: "good" };
  if (hasGrade(process)) return { label: "Approximate", tone: "busy" };
  return { label: isLive && !status.from_file ? "Waiting" : "No model", tone: "idle" };
}

/** An alarm, silence and ill health come before the model's state, so that none of them looks well. */
function withTrouble(status, state) {
  if (status.oscillations?.alarms.length) return { ...state, label: "Alarm", tone: "bad" };
  const [code] = named(NOT_FED, status);
  if (code) return { label: code === "samples_ignored" ? NOT_FED[code] : "Silent", tone: "warn" };
  if (isSilent(status)) {
    const since = age(Date.now() - Date.parse(status.measured_at));
    const meaning = status.samples ? `The latest value of y came ${since}.` : "No value of y has come.";
    return { label: "Silent", tone: "warn", meaning };
  }
  const [illness] = named(ILL, status);
  return illness ? { ...state, label: ILL[illness], tone: "warn" } : state;
}

/** A session's state by its status alone, as a label and a tone. */
export function describeState(status) {
  const { state } = theAnswer({ status });
  const needsFit = status.from_file && state.label === "No model";
  if (needsFit || (state.label === "Blocked" && status.warnings.some(suggestsMethod)))
    return { label: needsFit ? "Recording" : "Step test", tone: "idle" };
  return isChanged(status) && state.tone !== "bad" && !isSilent(status) ? { label: "Changed", tone: "warn" } : state;
}

const isChanged = ({ changed_at: time }) => Date.now() - Date.parse(time) < CHANGE_MS;

/** A session's answer in a few words, by its status alone. */
export function answerOf(status) {
  const { oscillations, process, warnings } = status;
  if (oscillations?.alarms.length) return capitalised(oscillations.alarms.map(describeAlarm).join(", and "));
  if (isAlone(status)) return isSilent(status) ? "Nothing is being watched" : plural(oscillations.modes.length, "mode");
  const { leader, sentence } = theAnswer({ status });
  if (leader === "process" && hasGrade(process)) {
    const time = (value) => processTime(value, process.unit);
    const lags = process.time_constants.length ? `, lag ${process.time_constants.map(time).join(" and ")}` : "";
    const gain = `${process.integrating ? "slope" : "gain"} ${significant(process.gain)}`;
    return capitalised(
      `${process.trusted ? "" : "approximately: "}${gain}, dead time ${time(process.dead_time)}${lags}`,
    );
  }
  if (["Recording", "Step test"].includes(describeState(status).label)) return "Open it for the process model";
  if (isSilent(status) && leader === "process") return "No answer yet";
  const block = warnings.find(({ blocking }) => blocking);
  return sentence || (block ? block.detail.split(". ")[0] : "No answer yet");
}

/** What is wrong with the signals or the loop, in a few words. */
export function healthOf(status) {
  const period = status.warnings
    .find(({ code }) => code === "oscillating")
    ?.detail.match(/period of (.+?)(,| and|\. )/);
  const faults = [
    ...named(NOT_FED, status).map((code) => NOT_FED[code]),
    ...named(ILL, status).map((code) =>
      code === "oscillating" && period ? `Oscillating, every ${period[1]}` : ILL[code],
    ),
  ];
  if (isSilent(status) && !named(NOT_FED, status).length) faults.unshift("No data is coming");
  if (isChanged(status)) faults.push("The plant has changed");
  return faults.join(" · ") || (status.samples && !status.oscillations?.alarms.length ? "No fault seen" : "");
}

/** The taps' state as a label, a tone and a sentence. */
export function describeTaps(status, finished = false) {
  const { state, config, estimate } = status;
  const blocked = status.warnings.some((warning) => warning.blocking);
  const watched = `${capitalised(plural(status.samples, "sample"))} of y ${finished ? "were" : "have been"} watched for oscillations.`;
  if (isAlone(status)) return { label: "No alarm", tone: state === "warming_up" ? "idle" : "good", meaning: watched };
  if (state === "converged") {
    const reached =
      `At sample ${count(status.converged_at)} the bound on the model's error fell below ` +
      `${significant(100 * config.epsilon)}% of the signal power.`;
    const since = blocked ? "The warning below has come up since: heed it." : sinceConverged(status, finished);
    return { label: "Converged", tone: blocked ? "warn" : "good", meaning: `${reached} ${since}`.trim() };
  }
  if (blocked) {
    const caution = estimate ? "Don't rely on this estimate." : "There is no estimate yet.";
    return {
      label: "Blocked",
      tone: "warn",
      meaning: `${caution} It can't converge until the cause below is put right.`,
    };
  }
  if (state === "warming_up") {
    const needed = plural(status.samples_needed, "more sample");
    const meaning = `A first estimate needs at least ${needed}. A smaller max_length needs fewer.`;
    return { label: finished ? "Too few samples" : "Warming up", tone: "idle", meaning };
  }
  const shortfall = targetDb(config) - estimate.snr_db;
  const reason =
    shortfall > 0
      ? `its SNR is ${decibels(shortfall)} short of the target. More samples or a stronger input raise it.`
      : "its SNR meets the target, but more samples must confirm it.";
  return {
    label: finished ? "Not converged" : "Estimating",
    tone: "busy",
    meaning: `The estimate is provisional: ${reason}`,
  };
}

function sinceConverged({ config, estimate }, finished) {
  if (config.after_converged === "stop") return "The model is frozen there.";
  if (estimate && estimate.snr_db < targetDb(config)) return "The SNR has since fallen below its target.";
  return finished ? "" : "New samples keep refining it.";
}

/** Without a response the window and the model are only fitted noise, and aren't shown. */
export const showsResponse = ({ estimate, warnings }) =>
  Boolean(estimate) && !warnings.some(({ code }) => code === "no_response");

/** The headline figures, each as a name, a value and a line of detail. */
export function headlines(status, model) {
  const { estimate, config } = status;
  const responds = showsResponse(status);
  const tally = [`run ${status.run}`];
  if (status.missing) tally.push(`${count(status.missing)} missing`);
  if (status.outliers) tally.push(plural(status.outliers, "outlier"));
  if (status.frozen) tally.push(`${count(status.frozen)} frozen`);
  if (status.block > 1) tally.push(`${count(status.block)} to a tap`);
  return [
    ["Delay", ...(responds ? delayHeadline(estimate.delay) : ["–", estimate ? "no response found" : ""])],
    ["Window (taps)", responds ? windowText(estimate) : "–", responds ? `d* = ${estimate.d}, m* = ${estimate.m}` : ""],
    ["Gain", ...(model ? [significant(model.gain), `standard error ${significant(model.gain_std, 2)}`] : ["–", ""])],
    ["SNR", estimate ? decibels(estimate.snr_db) : "–", `target ${decibels(targetDb(config))}`],
    ["Samples", count(status.samples), tally.join(" · ")],
  ];
}

function delayHeadline({ lag, seconds, probability, low, high }) {
  const interval = low === high ? "" : ` · 95% within ${low} to ${high}`;
  const value = plural(lag, "tap") + (seconds === null ? "" : ` · ${duration(seconds)}`);
  return [value, `${chance(probability)} probable${interval} · one sample more than the dead time`];
}

export function describeEstimate(estimate) {
  return `delay ${delayText(estimate.delay)}, taps ${windowText(estimate)}, SNR ${decibels(estimate.snr_db)}`;
}

/** An event's label, tone and detail. */
export function describeEvent(event) {
  const { type, estimate } = event;
  if (event.kind)
    return { label: sentenceCase(type), tone: type === "alarm" ? "bad" : "good", detail: describeAlarm(event) };
  const detail =
    event.method === "process" ? (event.process?.summary ?? "") : estimate ? describeEstimate(estimate) : "";
  if (type === "converged") return { label: "Converged", tone: "good", detail };
  if (type === "changed")
    return {
      label: "Plant changed",
      tone: "warn",
      detail: detail && `until then: ${detail.charAt(0).toLowerCase()}${detail.slice(1)}`,
    };
  if (type === "gap") return { label: "Gap", tone: "idle", detail: "some events are no longer kept" };
  return { label: sentenceCase(type), tone: "idle", detail };
}

export const sentenceCase = (code) => capitalised(code.replaceAll("_", " "));
