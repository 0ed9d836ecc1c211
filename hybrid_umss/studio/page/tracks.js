// What each track takes. The tracks are the sources and then the rest, and the server says of which kind each is.

import { store } from "./store.js";

/** Return whether a track is edited note by note. The others only take a level, over a range. @param {number} track */
export const hasNotes = (track) => store.tracks[track].kind !== "stem";
export const hasCurve = (/** @type {number} */ track) => store.tracks[track].kind === "lines";
export const anyTrack = (/** @type {(track: number) => boolean} */ test) => store.tracks.some((_, track) => test(track));

/** Return the tracks of the selected notes, or else the active one. */
export function chosenTracks() {
  const { notes } = store.deleted ?? store;
  return notes.length ? [...new Set(notes.map(({ source }) => source))] : [store.active];
}

/** Return whether every chosen track takes an edit, by its name in edit_table.py. @param {string} edit */
export const takes = (edit) => chosenTracks().every((track) => store.tracks[track].edits.includes(edit));
