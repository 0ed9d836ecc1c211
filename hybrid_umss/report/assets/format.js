// These functions write and read numbers as a musician does, for the report and the studio.

const NAMES = ["C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B"];

/** @param {number} value @param {number} lowest @param {number} highest */
export const clamp = (value, lowest, highest) => Math.max(lowest, Math.min(highest, value));
export const keyName = (/** @type {number} */ key) => NAMES[((key % 12) + 12) % 12] + (Math.floor(key / 12) - 1);
export const isBlackKey = (/** @type {number} */ key) => NAMES[((key % 12) + 12) % 12].length > 1;
export const percent = (/** @type {number} */ share) => `${Math.round(100 * share)}%`;
export const spoken = (/** @type {string} */ instrument) => instrument.replaceAll("_", " ");

/** @param {number} value */
export function signed(value, decimals = 0) {
  const rounded = Number(value.toFixed(decimals));
  return (rounded > 0 ? "+" : rounded < 0 ? "−" : "") + Math.abs(rounded).toFixed(decimals);
}

/** Read a number with a decimal point or comma, and any kind of minus sign. Anything else gives NaN. @param {string} text */
export function parseNumber(text) {
  const plain = text.trim().replace(",", ".").replace(/^[−–]/, "-");
  return /^[-+]?(\d+\.?\d*|\.\d+)$/.test(plain) ? Number(plain) : NaN;
}

/** Read "75.5", "1:15,5" or "0:01:15" as seconds. Anything else gives NaN. @param {string} text */
export function parseTime(text) {
  return /^(\d+:){0,2}\d+([.,]\d*)?$/.test(text.trim()) ? text.split(":").reduce((sum, part) => 60 * sum + parseNumber(part), 0) : NaN;
}

/** @param {number} seconds */
export function clockTime(seconds, decimals = 2) {
  const rounded = Number(seconds.toFixed(decimals));
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  const minutes = Math.floor(rounded / 60);
  if (minutes < 60) return `${minutes}:${rest}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}
