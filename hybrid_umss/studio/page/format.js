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

export function clockTime(seconds, decimals = 2) {
  const rounded = Number(seconds.toFixed(decimals));
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  const minutes = Math.floor(rounded / 60);
  if (minutes < 60) return `${minutes}:${rest}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}
