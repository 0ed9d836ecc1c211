// Requests to the studio's server. A refusal becomes an Error with the server's own line.

const GONE = "The studio has stopped. Start it again, then reload this page.";

// This tab's name lasts through a reload. A duplicated tab inherits the storage, but is no reload.
const reloaded = performance.getEntriesByType("navigation")[0]?.type === "reload";
export const TAB = (reloaded && sessionStorage.getItem("tab")) || crypto.randomUUID();
sessionStorage.setItem("tab", TAB);

export async function request(path, options) {
  const response = await fetch(`/api/${path}`, options).catch((error) => {
    throw error.name === "AbortError" ? error : new Error(GONE);
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Error(body.error ?? `The studio failed (${response.status}); its terminal says why.`);
}

export async function get(path, query = {}) {
  return (await request(`${path}?${new URLSearchParams(query)}`)).json();
}

export async function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return (await request(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

export async function upload(path, file, limitBytes, signal) {
  if (file.size > limitBytes) {
    throw new Error(`${file.name} is over the limit of ${limitBytes / 1e9} GB; compress it, or cut it into shorter files.`);
  }
  const query = new URLSearchParams({ name: file.name });
  return (await request(`${path}?${query}`, { method: "POST", body: file, signal })).json();
}
