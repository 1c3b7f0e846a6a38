// The service's API. Addresses are relative to the page, so that it works behind a path prefix.

import { capitalised } from "./format.js";

const READ_TIMEOUT_MS = 60_000;
const OUT_OF_REACH = [0, 502, 503, 504];
const TOKEN_KEY = "lagwatch-token";

export const SESSION_ID = /^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$/;

const courier = new Worker(new URL("courier.js", import.meta.url));
let token = withStorage((storage) => storage.getItem(TOKEN_KEY)) ?? "";

/** A refusal, with the members of the service's problem. Its status is 0 if no reply came. */
export class Problem extends Error {
  constructor(status, { detail, option, columns } = {}) {
    const fallback = status ? `The service answered with HTTP status ${status}.` : "The service didn't answer.";
    super(detail ? sentence(String(detail)) : fallback);
    Object.assign(this, { status, option, columns, outage: OUT_OF_REACH.includes(status) });
  }
}

/** A detail that opens with a plain word gets a capital. One that opens with a setting's name keeps its spelling. */
const sentence = (text) =>
  text.replace(/^(can't|the|this|there|no|an?|row|line) /, capitalised).replace(/[^.?]$/, "$&.");

/** The token outlasts a reload, but not the tab. A browser may forbid storage altogether. */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

export const hasToken = () => token !== "";

export function setToken(value) {
  token = value;
  withStorage((storage) => storage.setItem(TOKEN_KEY, value));
}

/** The address of a path under /v1/sessions. Empty query values are left out, and a list repeats its key. */
export function address(path, query = {}) {
  const url = new URL(`v1/sessions${path}`, document.baseURI);
  for (const [key, values] of Object.entries(query))
    for (const value of [values].flat().filter(Boolean)) url.searchParams.append(key, value);
  return url;
}

const utf8Bytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

/** The reply's body as a Blob. Throws a Problem. */
export async function request(method, path, { query, json, file, bearer = token } = {}) {
  const headers = bearer ? { Authorization: `Bearer ${utf8Bytes(bearer)}` } : {};
  if (json || file) headers["Content-Type"] = json ? "application/json" : "application/octet-stream";
  const init = { method, headers, body: json ? JSON.stringify(json) : file, cache: "no-store" };
  const { port1, port2 } = new MessageChannel();
  courier.postMessage({ url: address(path, query).href, init, timeout: method === "GET" && READ_TIMEOUT_MS }, [port2]);
  const { status, body } = await new Promise((resolve) => (port1.onmessage = ({ data }) => resolve(data)));
  port1.close();
  if (status >= 200 && status < 300) return body;
  // A proxy's error page is not JSON.
  throw new Problem(
    status,
    await body
      .text()
      .then(JSON.parse)
      .catch(() => ({})),
  );
}

export async function requestJson(method, path, options) {
  return JSON.parse(await (await request(method, path, options)).text());
}

/** A session's WebSocket. The token goes as a subprotocol, which keeps it out of access logs. */
export function openStream(id, after) {
  const url = address(`/${id}/stream`, { after });
  url.protocol = url.protocol.replace("http", "ws");
  const encoded = btoa(utf8Bytes(token)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return new WebSocket(url, token ? ["lagwatch", `bearer.${encoded}`] : []);
}
