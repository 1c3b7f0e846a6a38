// Numbers, with their units.

const TIME_UNITS = [
  ["h", 3600, 7200],
  ["min", 60, 600],
  ["s", 1, 1],
  ["ms", 1e-3, 1e-3],
  ["µs", 1e-6, 1e-6],
];

const trueMinus = (text) => text.replace("-", "−");

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const count = (value) => value.toLocaleString("en-US");

export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export const decibels = (value) => `${trueMinus(value.toFixed(1))} dB`;

/** A probability, which rounding never turns into certainty. */
export const chance = (value) => (value > 0.99 ? "over 99%" : `${Math.round(100 * value)}%`);

export function significant(value, digits = 3) {
  const size = Math.abs(value);
  const plain = size === 0 || (size >= 1e-4 && size < 1e6);
  return trueMinus(plain ? String(Number(value.toPrecision(digits))) : value.toExponential(digits - 1));
}

/** A value and its standard error, to the same decimal place. */
export function withError(value, error) {
  const places = 1 - Math.floor(Math.log10(error));
  if (!(places >= 0 && places <= 6)) return `${significant(value, 4)} ± ${significant(error, 2)}`;
  return `${trueMinus(value.toFixed(places))} ± ${error.toFixed(places)}`;
}

/** The unit that suits a span of time, and its length in seconds. */
export function timeUnit(seconds) {
  const [name, length] = TIME_UNITS.find(([, , from]) => seconds >= from) ?? (seconds ? ["ns", 1e-9] : ["s", 1]);
  return { name, length };
}

export function duration(seconds) {
  const unit = timeUnit(seconds);
  return `${significant(seconds / unit.length, 4)} ${unit.name}`;
}

/** A time in a process model's `unit`, which is "s" or "samples". */
export function processTime(value, unit) {
  const { name, length } = unit === "s" ? timeUnit(value) : { name: unit, length: 1 };
  return `${significant(value / length)}\u00a0${name}`;
}

/** A share, which rounding never turns into all. */
export const percent = (share) => `${trueMinus(String(Math.floor(1000 * share) / 10))}%`;

export function age(milliseconds) {
  const seconds = Math.max(milliseconds / 1000, 0);
  const units = [
    [86_400, "days"],
    [3600, "h"],
    [60, "min"],
  ];
  const [length, name] = units.find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${Math.floor(seconds / length)} ${name} ago`;
}

export const frequencyUnit = (model) => (model.lag_seconds === null ? "cycles per sample" : "Hz");

export const targetDb = (config) => -10 * Math.log10(config.epsilon);

export function delayText({ lag, seconds }) {
  return plural(lag, "tap") + (seconds === null ? "" : ` (${duration(seconds)})`);
}

export const windowText = ({ d, m }) => (m > d ? `${d} to ${m - 1}` : "none");

export function settingsText(settings) {
  return Object.entries(settings)
    .map(([key, value]) => `${key} = ${value}`)
    .join(", ");
}
