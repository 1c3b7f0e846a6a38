// A status and its events in plain words.

import { capitalised, chance, count, decibels, delayText, duration, plural, significant } from "./format.js";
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

/** The state as a label, a tone and a sentence. `finished` is for a recording, where no more samples will come. */
export function describeState(status, finished = false) {
  const { state, config, estimate } = status;
  const blocked = status.warnings.some((warning) => warning.blocking);
  const watched = `${capitalised(plural(status.samples, "sample"))} of y ${finished ? "were" : "have been"} watched for oscillations.`;
  if (status.oscillations?.alarms.length) return { label: "Alarm", tone: "bad", meaning: watched };
  if (isAlone(status) && isSilent(status)) return { label: "Silent", tone: "warn", meaning: watched };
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
  if (status.block > 1) tally.push(`${count(status.block)} to a lag`);
  return [
    ["Delay", ...(responds ? delayHeadline(estimate.delay) : ["–", estimate ? "no response found" : ""])],
    ["Window (lags)", responds ? windowText(estimate) : "–", responds ? `d* = ${estimate.d}, m* = ${estimate.m}` : ""],
    ["Gain", ...(model ? [significant(model.gain), `standard error ${significant(model.gain_std, 2)}`] : ["–", ""])],
    ["SNR", estimate ? decibels(estimate.snr_db) : "–", `target ${decibels(targetDb(config))}`],
    ["Samples", count(status.samples), tally.join(" · ")],
  ];
}

function delayHeadline({ lag, seconds, probability, low, high }) {
  const interval = low === high ? "" : ` · 95% within ${low} to ${high}`;
  const value = plural(lag, "lag") + (seconds === null ? "" : ` · ${duration(seconds)}`);
  return [value, `${chance(probability)} probable${interval}`];
}

export function describeEstimate(estimate) {
  return `delay ${delayText(estimate.delay)}, taps at lags ${windowText(estimate)}, SNR ${decibels(estimate.snr_db)}`;
}

/** An event's label, tone and detail. */
export function describeEvent(event) {
  const { type, estimate } = event;
  if (event.kind)
    return { label: sentenceCase(type), tone: type === "alarm" ? "bad" : "good", detail: describeAlarm(event) };
  const detail = estimate ? describeEstimate(estimate) : "";
  if (type === "converged") return { label: "Converged", tone: "good", detail };
  if (type === "changed") return { label: "Plant changed", tone: "warn", detail: detail && `before: ${detail}` };
  if (type === "gap") return { label: "Gap", tone: "idle", detail: "some events are no longer kept" };
  return { label: sentenceCase(type), tone: "idle", detail };
}

export const sentenceCase = (code) => capitalised(code.replaceAll("_", " "));
