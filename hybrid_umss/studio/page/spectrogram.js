// The spectrogram is drawn from tiles. Only those in sight are fetched, and only the latest are kept.

import { clamp } from "./format.js";
import { request } from "./server.js";
import { store } from "./store.js";

const KEPT = 96;
const AT_ONCE = 2; // More fetches at once would hold up the audio.
const RETRY_MS = 5000;

const tiles = /** @type {Map<string, ImageBitmap>} */ (new Map()); // The oldest comes first. A tile is null while it is being fetched.
let loading = 0;

/** @param {Context} context @param {Geometry} g @param {() => void} onLoad */
export function paintSpectrogram(context, g, onLoad) {
  const { tile_s: finest, columns, levels, top, bottom } = store.piece.spectrogram;
  const level = clamp(Math.round(Math.log2((1.3 * columns) / g.perSecond / finest)), 0, levels - 1);
  const seconds = finest * 2 ** level;
  for (let index = Math.floor(g.start / seconds); index * seconds < g.end; index++) {
    fetchTile(level, index, onLoad);
    const [left, right] = [index, index + 1].map((edge) => Math.round(g.x(edge * seconds)));
    for (let up = 0; level + up < levels; up++) {
      const picture = tiles.get(nameOf(level + up, index >> up)); // A coarser tile stands in for a missing one.
      if (!picture) continue;
      const width = picture.width / 2 ** up;
      context.drawImage(picture, (index % 2 ** up) * width, 0, width, picture.height, left, g.y(top), right - left, g.y(bottom) - g.y(top));
      break;
    }
  }
}

/** @param {number} level @param {number} index */
const nameOf = (level, index) => `spectrogram/${level}/${index}?piece=${store.piece.id}`;

/** @param {number} level @param {number} index @param {() => void} onLoad */
async function fetchTile(level, index, onLoad) {
  const name = nameOf(level, index);
  if (tiles.has(name)) {
    const picture = tiles.get(name);
    tiles.delete(name);
    tiles.set(name, picture);
    return;
  }
  if (loading >= AT_ONCE) return;
  tiles.set(name, null);
  loading++;
  try {
    tiles.set(name, await createImageBitmap(await (await request(name)).blob()));
  } catch {
    setTimeout(() => tiles.delete(name), RETRY_MS);
  }
  loading--;
  for (const old of [...tiles.keys()].slice(0, -KEPT)) {
    tiles.get(old)?.close();
    tiles.delete(old);
  }
  onLoad();
}
