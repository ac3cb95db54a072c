// Requests to the twin's HTTP API.

import { toast } from "./dom.js";

const TIMEOUT = 8000; // ms
const WHAT_IF_TIMEOUT = 310000; // ms

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const ownName = () => localStorage.getItem("twin-name") ?? "";

async function call(path, options = {}, timeout = TIMEOUT) {
  const headers = { "X-Twin-Name": encodeURIComponent(ownName()), ...options.headers };
  const response = await fetch(`.${path}`, { ...options, headers, signal: AbortSignal.timeout(timeout) });
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => ({}));
  throw new ApiError(response.status, answer.detail ?? `The twin answered with error ${response.status}.`);
}

export const get = (plant, route, query = []) =>
  call(`${plant?.prefix ?? ""}/api/v1/${route}?${new URLSearchParams(query)}`);

function send(plant, route, body, timeout, noAnswerMessage) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return call(`${plant?.prefix ?? ""}/api/v1/${route}`, options, timeout).catch((failure) => {
    throw failure instanceof ApiError ? failure : new Error(noAnswerMessage);
  });
}

// A POST that takes long and changes nothing, such as a what-if.
export const query = (plant, route, body) => send(plant, route, body, WHAT_IF_TIMEOUT, "The twin did not answer.");

// A POST that changes something. It shows the twin's confirmation and refreshes the page.
export async function post(plant, route, body) {
  const answer = await send(plant, route, body, TIMEOUT, "The twin did not answer, so this may not have been stored.");
  if (answer?.message) toast(answer.message);
  dispatchEvent(new Event("twin-changed"));
  return answer;
}

export const history = (plant, series, hours) =>
  get(plant, "history", [["hours", hours], ...[...new Set(series)].map((name) => ["series", name])]);
