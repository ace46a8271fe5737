// The admin routes, called with the token that this tab holds.

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (/** @type {string} */ text) => sessionStorage.setItem("token", text),
  forget: () => sessionStorage.removeItem("token"),
};

const NOT_OFFERED = "this host does not offer that; if it is being upgraded, try again afterwards";
const UNREACHABLE = "the service cannot be reached; check your connection";
// Plain wordings, by code, for the refusals whose own text is meant for a programmer.
/** @type {Record<string, string>} */
const PLAIN_CAUSES = {
  unauthorized: "the token was not accepted",
  store_unavailable: "the service cannot reach its store; try again in a moment",
  stale_version: "someone else has changed the plan meanwhile, so preview your change again",
  too_large: "that is more than the service takes at once",
  not_found: NOT_OFFERED,
  method_not_allowed: NOT_OFFERED,
};

// A refusal by the service. `mistake` is the first thing that is wrong with the input, if that is why.
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {{ detail?: string, code?: string, errors?: { path: string | null, code: string, cause: string }[] }} problem
   */
  constructor(status, problem) {
    const fromProxy = status >= 500 ? "the service is not answering; try again in a moment" : "the request was refused on its way to the service";
    super(PLAIN_CAUSES[problem.code ?? ""] ?? problem.detail ?? fromProxy);
    this.code = problem.code;
    this.status = status;
    this.mistakes = problem.errors ?? [];
    this.mistake = this.mistakes.at(0);
  }
}

/** @type {(method: string, path: string, query: Query, body?: object | string, headers?: Record<string, string>) => Promise<Response>} */
async function request(method, path, query, body, headers = {}) {
  // A token goes in a header, so it must be printable ASCII.
  if (/[^ -~]/.test(token.get() ?? "")) {
    token.forget();
    throw new Error("a token has only plain letters, digits and signs");
  }
  const given = Object.entries(query).filter(([, value]) => value != null).map(([name, value]) => [name, String(value)]);
  const response = await fetch(`admin/${path}?${new URLSearchParams(given)}`, {
    method, body: typeof body === "object" ? JSON.stringify(body) : body, cache: "no-store", headers: { ...headers, authorization: `Bearer ${token.get()}` },
  }).catch(() => { throw new Error(UNREACHABLE); });
  if (response.status === 401) token.forget();
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => null) ?? {});
  return response;
}

// Throws the error for a reply that cannot be read. A proxy may have answered with a page of its
// own, or the connection may have broken within the reply.
/** @type {(error: unknown) => never} */
function unreadable(error) {
  throw new Error(error instanceof SyntaxError ? "the answer did not come from the service; reload the page" : UNREACHABLE);
}

/** @type {<Path extends keyof Replies>(path: Path, query?: Query) => Promise<Replies[Path]>} */
export const get = async (path, query = {}) => (await request("GET", path, query)).json().catch(unreadable);
/** @type {(method: string, path: string, body?: object, query?: Query, headers?: Record<string, string>) => Promise<unknown>} */
export const send = async (method, path, body, query = {}, headers = {}) => (await request(method, path, query, body, headers)).json().catch(unreadable);
/** @type {(method: string, path: string, body?: string) => Promise<string>} */
export const sendText = async (method, path, body) => (await request(method, path, {}, body)).text().catch(unreadable);

// The plan and its version. An edit sends the version back, so that it cannot undo someone else's.
/** @type {() => Promise<{ plan: Plan, version: number }>} */
export async function currentPlan() {
  const response = await request("GET", "plan", {});
  return { plan: await response.json().catch(unreadable), version: Number(response.headers.get("etag")?.match(/\d+/)?.[0]) };
}

// Save a route's CSV for Excel, under the name that the service gives it.
/** @type {(path: string, query?: Query) => Promise<void>} */
export async function download(path, query = {}) {
  const response = await request("GET", path, { ...query, format: "csv", excel: true });
  const [, plain = "", encoded] = response.headers.get("content-disposition")?.match(/filename="(.*?)"(?:; filename\*=UTF-8''(.*))?/) ?? [];
  // A browser would put an underscore in place of an invisible joiner, which would split the word.
  const name = encoded ? decodeURIComponent(encoded).replace(/\p{Join_Control}/gu, "") : plain;
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(await response.blob().catch(unreadable));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
