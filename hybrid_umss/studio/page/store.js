// What the page knows, and who is told when it changes.

export const store = {
  session: null, // the server's state: stage, limits, history, whether all is saved
  pending: 0, // how many changes the server has not answered yet
  offline: null, // why the server cannot be reached
  piece: null, // the recording's length and rate, and its sources
  roll: null, // the notes and curves of the stretch around the view
  overview: null,
  bars: [], // for the ruler
  sheet: false, // whether the sheet music is shown
  wrong: 0, // how many notes the score calls wrong
  doubtful: [], // the notes that the fit is least sure of, in order of time
  take: null, // {file, piece}: a recording from the microphone that is not saved, and its id once the studio has it
  passage: null, // {start, end}, either of them null: the part of a recording to fit
  view: null,
  active: 0, // the source that ranges, new notes and drawn curves belong to
  notes: [], // the selected ones
  range: null, // {start, end} in seconds
  rangeChosen: false, // whether edits apply to the range: it stays marked, as for a loop, when notes are selected
  deleted: null, // {notes, start, end} of selected notes that have just been deleted
  gesture: null, // what a drag in progress shows
  hover: null,
  tool: "select",
  mixer: [], // {db, mute, solo} for each source, and for the rest
  original: false,
  comparing: null, // "before" or "after", while the selection is played both ways
  span: null, // {start, end} of a bar or a listed place, while it plays
  loop: false,
  snap: true, // whether a loop takes whole bars
  speed: 1,
  click: false,
  countIn: false,
  audition: true,
  playing: false,
  cursor: 0,
};

const watchers = [];

export function watch(keys, callback) {
  watchers.push({ keys, callback });
}

export function update(changes) {
  Object.assign(store, changes);
  for (const { keys, callback } of watchers) if (keys.some((key) => key in changes)) callback();
}
