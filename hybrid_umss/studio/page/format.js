// Numbers as a musician reads them.

const NAMES = ["C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B"];

export const clamp = (value, lowest, highest) => Math.max(lowest, Math.min(highest, value));
export const keyName = (key) => NAMES[((key % 12) + 12) % 12] + (Math.floor(key / 12) - 1);
export const isBlackKey = (key) => NAMES[((key % 12) + 12) % 12].length > 1;
export const percent = (share) => `${Math.round(100 * share)}%`;
export const spoken = (instrument) => instrument.replaceAll("_", " ");

export function signed(value, decimals = 0) {
  const rounded = Number(value.toFixed(decimals));
  return (rounded > 0 ? "+" : rounded < 0 ? "−" : "") + Math.abs(rounded).toFixed(decimals);
}

/** A number with a decimal point or comma, and with any kind of minus sign; NaN from anything else. */
export function parseNumber(text) {
  const plain = text.trim().replace(",", ".").replace(/^[−–]/, "-");
  return /^[-+]?(\d+\.?\d*|\.\d+)$/.test(plain) ? Number(plain) : NaN;
}

/** Seconds from "75.5", "1:15,5" or "0:01:15"; NaN from anything else. */
export function parseTime(text) {
  return /^(\d+:){0,2}\d+([.,]\d*)?$/.test(text.trim()) ? text.split(":").reduce((sum, part) => 60 * sum + parseNumber(part), 0) : NaN;
}

export function clockTime(seconds, decimals = 2) {
  const rounded = Number(seconds.toFixed(decimals));
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  const minutes = Math.floor(rounded / 60);
  if (minutes < 60) return `${minutes}:${rest}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}
