// Talks to the twin.

import { toast } from "./dom.js";

const PATIENCE = 8000, LONG_PATIENCE = 310000; // ms

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const ownName = () => localStorage.getItem("twin-name") ?? "";

async function call(path, options = {}, patience = PATIENCE) {
  const headers = { "X-Twin-Name": encodeURIComponent(ownName()), ...options.headers };
  const response = await fetch(`.${path}`, { ...options, headers, signal: AbortSignal.timeout(patience) });
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => ({}));
  throw new Refusal(response.status, answer.detail ?? `The twin answered with error ${response.status}.`);
}

export const get = (plant, route, query = []) =>
  call(`${plant?.prefix ?? ""}/api/v1/${route}?${new URLSearchParams(query)}`);

function send(plant, route, body, patience, silence) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return call(`${plant?.prefix ?? ""}/api/v1/${route}`, options, patience).catch((failure) => {
    throw failure instanceof Refusal ? failure : new Error(silence);
  });
}

// For a question that takes a while and changes nothing.
export const query = (plant, route, body) => send(plant, route, body, LONG_PATIENCE, "The twin did not answer.");

export async function post(plant, route, body) {
  const answer = await send(plant, route, body, PATIENCE, "The twin did not answer, so this may not have been stored.");
  if (answer?.message) toast(answer.message);
  dispatchEvent(new Event("twin-changed"));
  return answer;
}

export const history = (plant, series, hours) =>
  get(plant, "history", [["hours", hours], ...[...new Set(series)].map((name) => ["series", name])]);
