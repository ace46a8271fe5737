// The admin routes, called with the token that this tab holds.

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (/** @type {string} */ text) => sessionStorage.setItem("token", text),
  forget: () => sessionStorage.removeItem("token"),
};

// A refusal by the service. `mistake` is the first thing that is wrong with the input, if that is why.
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {{ detail?: string, errors?: { path: string | null, code: string, cause: string }[] }} problem
   */
  constructor(status, problem) {
    super(problem.detail ?? `status ${status}`);
    this.status = status;
    this.mistake = problem.errors?.[0];
  }
}

/** @type {(method: string, path: string, query: Query, body?: object | string, headers?: Record<string, string>) => Promise<Response>} */
async function request(method, path, query, body, headers = {}) {
  if (/[^ -~]/.test(token.get() ?? "")) {
    token.forget();
    throw new Error("a token has only plain letters, digits and signs");
  }
  const given = Object.entries(query).filter(([, value]) => value != null).map(([name, value]) => [name, String(value)]);
  const response = await fetch(`admin/${path}?${new URLSearchParams(given)}`, {
    method, body: typeof body === "object" ? JSON.stringify(body) : body, cache: "no-store", headers: { ...headers, authorization: `Bearer ${token.get()}` },
  });
  if (response.status === 401) token.forget();
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response;
}

/** @type {<Path extends keyof Replies>(path: Path, query?: Query) => Promise<Replies[Path]>} */
export const get = async (path, query = {}) => (await request("GET", path, query)).json();
/** @type {(method: string, path: string, body?: object, query?: Query, headers?: Record<string, string>) => Promise<unknown>} */
export const send = async (method, path, body, query = {}, headers = {}) => (await request(method, path, query, body, headers)).json();
/** @type {(method: string, path: string, body?: string) => Promise<string>} */
export const sendText = async (method, path, body) => (await request(method, path, {}, body)).text();

// The plan, and the version that an edit of it must name, so that it cannot undo someone else's.
/** @type {() => Promise<{ plan: Plan, version: number }>} */
export async function currentPlan() {
  const response = await request("GET", "plan", {});
  return { plan: await response.json(), version: Number(response.headers.get("etag")?.match(/\d+/)?.[0]) };
}

// Save a route's CSV for Excel, under the name that the service gives it.
/** @type {(path: string, query?: Query) => Promise<void>} */
export async function download(path, query = {}) {
  const response = await request("GET", path, { ...query, format: "csv", excel: true });
  const [, plain = "", encoded] = response.headers.get("content-disposition")?.match(/filename="(.*?)"(?:; filename\*=UTF-8''(.*))?/) ?? [];
  // A browser allows no invisible joiner in a file's name, and would split the word there with an underscore.
  const name = encoded ? decodeURIComponent(encoded).replace(/\p{Join_Control}/gu, "") : plain;
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
