// Requests to the daemon. Addresses are relative, so the page also works under a proxy's path.

const LONG_WORK = 600000; // ms for a report, or for a change that is dated back

export function address(path, query = {}) {
  const url = new URL(`api/v1/${path}`, location.origin + location.pathname);
  for (const [name, value] of Object.entries(query)) {
    if (value !== null && value !== undefined) url.searchParams.set(name, value);
  }
  return url;
}

async function answer(url, patience, options = {}) {
  try {
    return await fetch(url, { ...options, signal: AbortSignal.timeout(patience) });
  } catch {
    throw Object.assign(new Error("the daemon does not answer"), { unanswered: true });
  }
}

async function bodyOf(reply) {
  const body = await reply.json().catch(() => null);
  if (!reply.ok || !body) throw new Error(body?.error ?? `the answer was HTTP ${reply.status}`);
  return body;
}

export const get = (path, query, patience = 30000) => answer(address(path, query), patience).then(bodyOf);

export function post(path, body) {
  const headers = { "Content-Type": "application/json" };
  return answer(address(path), LONG_WORK, { method: "POST", headers, body: JSON.stringify(body) }).then(bodyOf);
}

/** Fetched here and not by a link, so that a refusal is shown and not saved as the file. */
export async function save(path, query) {
  const reply = await answer(address(path, query), LONG_WORK);
  if (!reply.ok) await bodyOf(reply);
  const download = decodeURIComponent(reply.headers.get("Content-Disposition").split("''")[1]);
  const href = URL.createObjectURL(await reply.blob());
  Object.assign(document.createElement("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
